import { setImmediate } from 'node:timers/promises';
import { BlockSet, packBlock, unpackBlock, unpackBlocks, V4_BYTES, V6_BYTES } from './block-set.js';
import { type Block, covers } from './range.js';

const ITEMS_A_TURN = 10_000;

/** A loop over many items that lets requests through. */
export async function forEachInTurns<T>(items: Iterable<T>, each: (item: T) => void): Promise<void> {
  let count = 0;
  for (const item of items) {
    each(item);
    if (++count % ITEMS_A_TURN === 0) await setImmediate();
  }
}

/** Gathers CIDR blocks in any order, packed as in a `BlockSet`. */
export class BlockCollector {
  size = 0;
  readonly #v4 = new PackedBlocks(V4_BYTES);
  readonly #v6 = new PackedBlocks(V6_BYTES);

  add(block: Block): void {
    (typeof block.first === 'number' ? this.#v4 : this.#v6).add(block);
    this.size++;
  }

  *[Symbol.iterator](): Generator<Block> {
    yield* unpackBlocks(this.#v4.bytes, V4_BYTES);
    yield* unpackBlocks(this.#v6.bytes, V6_BYTES);
  }

  /** Without repeats, and without the blocks that lie within others. */
  async toSet(): Promise<BlockSet> {
    return new BlockSet(await outermost(this.#v4), await outermost(this.#v6));
  }
}

export function blockSetOf(blocks: Iterable<Block>): Promise<BlockSet> {
  const collector = new BlockCollector();
  for (const block of blocks) collector.add(block);
  return collector.toSet();
}

class PackedBlocks {
  #buffer = Buffer.alloc(1024);
  #used = 0;

  constructor(readonly width: number) {}

  get bytes(): Buffer {
    return this.#buffer.subarray(0, this.#used);
  }

  add(block: Block): void {
    if (this.#used + this.width > this.#buffer.length) this.#buffer = Buffer.concat([this.#buffer], this.#used * 2);
    packBlock(this.#buffer, this.#used, block);
    this.#used += this.width;
  }
}

async function outermost({ bytes, width }: PackedBlocks): Promise<Buffer> {
  const kept = new PackedBlocks(width);
  let last: Block | undefined;
  await forEachInTurns(await sortedOffsets(bytes, width), (offset) => {
    const block = unpackBlock(bytes, offset, width);
    if (last && covers(last, block)) return;
    kept.add(block);
    last = block;
  });
  // A copy, which leaves the spare room behind.
  return Buffer.from(kept.bytes);
}

/** A radix sort, since it can pause after each pass. The built-in sort would stall requests until it ends. */
async function sortedOffsets(bytes: Buffer, width: number): Promise<Uint32Array> {
  let offsets = new Uint32Array(bytes.length / width).map((_, index) => index * width);
  let sorted = new Uint32Array(offsets.length);
  for (let column = width - 1; column >= 0; column--) {
    const starts = new Uint32Array(257);
    for (let at = column; at < bytes.length; at += width) (starts[(bytes[at] as number) + 1] as number)++;
    for (let byte = 1; byte < 256; byte++) (starts[byte] as number) += starts[byte - 1] as number;
    for (let index = 0; index < offsets.length; index++) {
      const offset = offsets[index] as number;
      sorted[(starts[bytes[offset + column] as number] as number)++] = offset;
    }
    [offsets, sorted] = [sorted, offsets];
    if (offsets.length > ITEMS_A_TURN) await setImmediate();
  }
  return offsets;
}

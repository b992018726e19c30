import { setImmediate } from 'node:timers/promises';
import { bitsOf, fromBigInt, type Ip, toBigInt } from './ip.js';
import { type Block, covers } from './range.js';

/** A packed block is its first address, high byte first, and then a byte for its prefix length. */
export const V4_BYTES = 5;
export const V6_BYTES = 17;

function packBlock(bytes: Buffer, offset: number, { first, prefix }: Block): void {
  if (typeof first === 'number') bytes[bytes.writeInt32BE(first, offset)] = prefix;
  else bytes[offset + bytes.write(first, offset, 'hex')] = prefix;
}

function unpackBlock(bytes: Buffer, offset: number, width: number): Block {
  const first = width === V4_BYTES ? bytes.readInt32BE(offset) : bytes.toString('hex', offset, offset + 16);
  return { first, prefix: bytes[offset + width - 1] as number };
}

function* unpackBlocks(bytes: Buffer, width: number): Generator<Block> {
  for (let offset = 0; offset < bytes.length; offset += width) yield unpackBlock(bytes, offset, width);
}

/**
 * CIDR blocks that do not overlap, packed in order. They lie outside the JavaScript heap, so that a million of them
 * cost the garbage collector nothing. `BlockCollector` makes one.
 */
export class BlockSet {
  constructor(
    readonly v4: Buffer = Buffer.alloc(0),
    readonly v6: Buffer = Buffer.alloc(0),
  ) {}

  get size(): number {
    return this.v4.length / V4_BYTES + this.v6.length / V6_BYTES;
  }

  /** The block that holds `ip`. */
  find(ip: Ip): Block | undefined {
    return this.covering({ first: ip, prefix: bitsOf(ip) });
  }

  /** The block that holds the whole of `block`. */
  covering(block: Block): Block | undefined {
    const found = this.#lastUpTo(block.first);
    return found && covers(found, block) ? found : undefined;
  }

  overlaps(block: Block): boolean {
    const found = this.#lastUpTo(lastOf(block));
    return found !== undefined && (covers(found, block) || covers(block, found));
  }

  /** The blocks that lie within `block`, in order. */
  *within(block: Block): Generator<Block> {
    const [bytes, width] = typeof block.first === 'number' ? [this.v4, V4_BYTES] : [this.v6, V6_BYTES];
    const start = Math.max(0, this.#countUpTo(block.first) - 1);
    const end = this.#countUpTo(lastOf(block));
    for (const found of unpackBlocks(bytes.subarray(start * width, end * width), width)) {
      if (covers(block, found)) yield found;
    }
  }

  /** What is left of `block` without the addresses of this set. */
  outside(block: Block): Block[] {
    if (!this.overlaps(block)) return [block];
    if (this.covering(block)) return [];
    const lower = { first: block.first, prefix: block.prefix + 1 };
    const upper = { first: fromBigInt(toBigInt(lastOf(lower)) + 1n, bitsOf(block.first)), prefix: lower.prefix };
    return [...this.outside(lower), ...this.outside(upper)];
  }

  *[Symbol.iterator](): Generator<Block> {
    yield* unpackBlocks(this.v4, V4_BYTES);
    yield* unpackBlocks(this.v6, V6_BYTES);
  }

  /** The last block that begins at `ip` or before it. */
  #lastUpTo(ip: Ip): Block | undefined {
    const count = this.#countUpTo(ip);
    if (count === 0) return undefined;
    const width = typeof ip === 'number' ? V4_BYTES : V6_BYTES;
    return unpackBlock(typeof ip === 'number' ? this.v4 : this.v6, (count - 1) * width, width);
  }

  /** How many blocks of its family begin at `ip` or before it. */
  #countUpTo(ip: Ip): number {
    const v4 = typeof ip === 'number';
    const bytes = v4 ? this.v4 : this.v6;
    const width = v4 ? V4_BYTES : V6_BYTES;
    let low = 0;
    let high = bytes.length / width;
    while (low < high) {
      const middle = (low + high) >>> 1;
      const offset = middle * width;
      if (v4 ? bytes.readUInt32BE(offset) <= ip >>> 0 : bytes.toString('hex', offset, offset + 16) <= ip) {
        low = middle + 1;
      } else high = middle;
    }
    return low;
  }
}

function lastOf({ first, prefix }: Block): Ip {
  const bits = bitsOf(first);
  return prefix === bits ? first : fromBigInt(toBigInt(first) + (1n << BigInt(bits - prefix)) - 1n, bits);
}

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

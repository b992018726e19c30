import { bitsOf, fromBigInt, type Ip, toBigInt } from './ip.js';
import { type Block, contains, covers } from './range.js';

/** A packed block is its first address, high byte first, and then a byte for its prefix length. */
export const V4_BYTES = 5;
export const V6_BYTES = 17;

export function packBlock(bytes: Buffer, offset: number, { first, prefix }: Block): void {
  if (typeof first === 'number') bytes[bytes.writeInt32BE(first, offset)] = prefix;
  else bytes[offset + bytes.write(first, offset, 'hex')] = prefix;
}

export function unpackBlock(bytes: Buffer, offset: number, width: number): Block {
  const first = width === V4_BYTES ? bytes.readInt32BE(offset) : bytes.toString('hex', offset, offset + 16);
  return { first, prefix: bytes[offset + width - 1] as number };
}

export function* unpackBlocks(bytes: Buffer, width: number): Generator<Block> {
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
    const found = this.#lastUpTo(ip);
    return found && contains(found, ip) ? found : undefined;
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
    return low === 0 ? undefined : unpackBlock(bytes, (low - 1) * width, width);
  }
}

function lastOf({ first, prefix }: Block): Ip {
  const bits = bitsOf(first);
  return prefix === bits ? first : fromBigInt(toBigInt(first) + (1n << BigInt(bits - prefix)) - 1n, bits);
}

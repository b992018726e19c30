import { type Ip, networkOf } from './ip.js';
import { type Block, blockOf } from './range.js';

type Level = { prefix: number; values: Map<Ip, number> };

/** A number for each CIDR block. A lookup costs at most one Map read for each prefix length in use, however many blocks. */
export class BlockMap {
  readonly #v4: Level[] = [];
  readonly #v6: Level[] = [];

  get size(): number {
    return [...this.#v4, ...this.#v6].reduce((sum, level) => sum + level.values.size, 0);
  }

  get({ first, prefix }: Block): number | undefined {
    return this.#level(first, prefix)?.values.get(networkOf(first, prefix));
  }

  set({ first, prefix }: Block, value: number): void {
    let level = this.#level(first, prefix);
    if (!level) {
      level = { prefix, values: new Map() };
      this.#levels(first).push(level);
    }
    level.values.set(networkOf(first, prefix), value);
  }

  delete({ first, prefix }: Block): void {
    this.#level(first, prefix)?.values.delete(networkOf(first, prefix));
  }

  /** The highest number among the blocks that hold `ip`, or 0. */
  highest(ip: Ip): number {
    let highest = 0;
    for (const { prefix, values } of this.#levels(ip)) {
      const value = values.get(networkOf(ip, prefix));
      if (value !== undefined && value > highest) highest = value;
    }
    return highest;
  }

  /** Deletes the blocks whose number is `floor` or less, and gives the lowest number that is left. */
  dropUpTo(floor: number): number {
    let lowest = Infinity;
    for (const { values } of [...this.#v4, ...this.#v6]) {
      values.forEach((value, network) => {
        if (value <= floor) values.delete(network);
        else lowest = Math.min(lowest, value);
      });
    }
    return lowest;
  }

  *[Symbol.iterator](): Generator<[Block, number]> {
    for (const { prefix, values } of [...this.#v4, ...this.#v6]) {
      for (const [network, value] of values) yield [blockOf(network, prefix), value];
    }
  }

  #levels(ip: Ip): Level[] {
    return typeof ip === 'number' ? this.#v4 : this.#v6;
  }

  #level(ip: Ip, prefix: number): Level | undefined {
    return this.#levels(ip).find((level) => level.prefix === prefix);
  }
}

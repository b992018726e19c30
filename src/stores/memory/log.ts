import type { LogEntry, LogQuery } from '../contract.js';
import { expiryOf, labelIn, pack, valueIn } from './packed-entry.js';

const MAX_ENTRIES = 100_000;

/** One log, of which the newest 100,000 entries are kept. */
export class MemoryLog {
  readonly #entries = new Map<number, string>();
  #first = 1;
  #last = 0;

  append(entry: LogEntry): void {
    this.#entries.set(++this.#last, pack(entry));
    if (this.#entries.size > MAX_ENTRIES) this.#entries.delete(this.#first++);
  }

  read({ after, before = Infinity, search, limit }: LogQuery, now: number): { position: number; value: string }[] {
    const low = Math.max(this.#first, (after ?? 0) + 1);
    const high = Math.min(this.#last, before - 1);
    const found = [];
    for (let step = 0; step <= high - low && found.length < limit; step++) {
      const position = after === undefined ? high - step : low + step;
      const packed = this.#entries.get(position) as string;
      if (expiryOf(packed) <= now || (search && !labelIn(packed)?.includes(search))) continue;
      found.push({ position, value: valueIn(packed) });
    }
    return found;
  }

  prune(now: number): number {
    const first = this.#first;
    while (this.#first <= this.#last && expiryOf(this.#entries.get(this.#first) as string) <= now) {
      this.#entries.delete(this.#first++);
    }
    return this.#first - first;
  }
}

import type { SqlRecords } from './records.js';
import { WriteQueue } from './write-queue.js';

type Count = { count: number; resetAt: number };
type Increment = { space: string; key: string; windowMs: number; now: number };

/** No caller's space has a `#`, which keeps counts apart from records. */
const countSpace = (space: string): string => `${space}#count`;

/** Counts, kept as records. No upsert is atomic on every database and client, so they go by compare-and-set. */
export class SqlCounts {
  readonly #records: SqlRecords;
  readonly #queue = new WriteQueue<Increment, Count>((_slot, increments) => this.#add(increments));

  constructor(records: SqlRecords) {
    this.#records = records;
  }

  increment(space: string, key: string, windowMs: number, now: number): Promise<Count> {
    return this.#queue.add(`${space} ${key}`, { space: countSpace(space), key, windowMs, now });
  }

  async reset(space: string, key: string): Promise<void> {
    let found: true | string | undefined;
    while (found !== true) found = await this.#records.swap(countSpace(space), key, found, undefined, 0);
  }

  async #add(increments: Increment[]): Promise<Count[]> {
    const { space, key, now } = increments[0] as Increment;
    let expected = await this.#records.get(space, key, now);
    for (;;) {
      let last: Count = expected === undefined ? { count: 0, resetAt: -Infinity } : JSON.parse(expected);
      const counts = increments.map((increment) => {
        last =
          last.resetAt > increment.now
            ? { count: last.count + 1, resetAt: last.resetAt }
            : { count: 1, resetAt: Math.min(increment.now + increment.windowMs, Number.MAX_SAFE_INTEGER) };
        return last;
      });
      const next = { value: JSON.stringify(last), expiresAt: last.resetAt, label: '' };
      const found = await this.#records.swap(space, key, expected, next, now);
      if (found === true) return counts;
      expected = found;
    }
  }
}

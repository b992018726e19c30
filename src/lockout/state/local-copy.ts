import type { StoreEntry } from '../../stores/contract.js';
import { MemoryRecords } from '../../stores/memory/records.js';

import type { LockRecord } from '../policy/record.js';

/** A step that takes something away, as a login does. Comparing copies cannot show it, so it is run again. */
export type Replay = { readonly id: string; step(record: LockRecord): LockRecord };

/** The value that a key had before it was changed here alone, and what is to be run again. */
type Divergence = { readonly base: string | undefined; readonly replays: readonly Replay[] };

const MOST = 100_000;
const MOST_REPLAYS = 8;

/**
 * This process's copy of the records that it last saw in a shared store. It is the first guess for a compare-and-set,
 * and what the policy runs on during an outage.
 */
export class LocalCopy {
  readonly #table = new MemoryRecords({ maxEntries: MOST, maxLocks: MOST, whenFull: 'evict' });
  readonly #diverged = new Map<string, Divergence>();

  get(key: string, now: number): string | undefined {
    return this.#table.get(key, now);
  }

  /** The store has this, so nothing of the key is left to write back. */
  saw(key: string, entry: StoreEntry | undefined, now: number): void {
    this.#table.set(key, entry, now);
    if (this.#diverged.size > 0) this.#diverged.delete(key);
  }

  /** Changes the copy alone. */
  diverge(key: string, entry: StoreEntry | undefined, now: number, replay?: Replay): void {
    const { base, replays } = this.#diverged.get(key) ?? { base: this.#table.get(key, now), replays: [] };
    const latest = replay ? [replay, ...replays.filter(({ id }) => id !== replay.id)].slice(0, MOST_REPLAYS) : replays;
    this.#diverged.set(key, { base, replays: latest });
    this.#table.set(key, entry, now);
    if (this.#diverged.size <= 3 * MOST) return;
    for (const other of this.#diverged.keys())
      if (this.#table.get(other, now) === undefined) this.#diverged.delete(other);
  }

  hasDiverged(key: string): boolean {
    return this.#diverged.size > 0 && this.#diverged.has(key);
  }

  divergenceOf(key: string): Divergence {
    return this.#diverged.get(key) as Divergence;
  }

  /** The keys to write back, those with a lock first. */
  diverged(now: number): string[] {
    if (this.#diverged.size === 0) return [];
    const held = this.keys(['ban', 'disable', 'lock'], now).filter((key) => this.#diverged.has(key));
    return [...new Set([...held, ...this.#diverged.keys()])];
  }

  keys(kinds: readonly ('ban' | 'disable' | 'lock')[], now: number): string[] {
    const keys: string[] = [];
    for (const kind of kinds) this.#table.forEachOfKind(kind, now, (key) => keys.push(key));
    return keys;
  }
}

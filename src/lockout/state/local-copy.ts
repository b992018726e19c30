import type { StoreEntry } from '../../stores/contract.js';
import { MemoryRecords } from '../../stores/memory/records.js';

const MOST = 100_000;

/**
 * This process's copy of the records that it last saw in a shared store. It is the first guess for a compare-and-set,
 * and what the policy runs on during an outage.
 */
export class LocalCopy {
  readonly #table = new MemoryRecords({ maxEntries: MOST, maxLocks: MOST, whenFull: 'evict' });
  /** For each key that was changed here alone, the value it had before. */
  readonly #bases = new Map<string, string | undefined>();

  get(key: string, now: number): string | undefined {
    return this.#table.get(key, now);
  }

  /** The store has this, so nothing of the key is left to write back. */
  saw(key: string, entry: StoreEntry | undefined, now: number): void {
    this.#table.set(key, entry, now);
    if (this.#bases.size > 0) this.#bases.delete(key);
  }

  /** Changes the copy alone. */
  diverge(key: string, entry: StoreEntry | undefined, now: number): void {
    if (!this.#bases.has(key)) this.#bases.set(key, this.#table.get(key, now));
    this.#table.set(key, entry, now);
    if (this.#bases.size <= 3 * MOST) return;
    for (const other of this.#bases.keys()) if (this.#table.get(other, now) === undefined) this.#bases.delete(other);
  }

  hasDiverged(key: string): boolean {
    return this.#bases.size > 0 && this.#bases.has(key);
  }

  baseOf(key: string): string | undefined {
    return this.#bases.get(key);
  }

  /** The keys to write back, those with a lock first. */
  diverged(now: number): string[] {
    if (this.#bases.size === 0) return [];
    const held = this.keys(['ban', 'disable', 'lock'], now).filter((key) => this.#bases.has(key));
    return [...new Set([...held, ...this.#bases.keys()])];
  }

  keys(kinds: readonly ('ban' | 'disable' | 'lock')[], now: number): string[] {
    const keys: string[] = [];
    for (const kind of kinds) this.#table.forEachOfKind(kind, now, (key) => keys.push(key));
    return keys;
  }
}

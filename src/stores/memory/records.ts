import type { ScanQuery, StoreEntry } from '../contract.js';
import { HoldHeap } from './hold-heap.js';
import { expiryOf, pack, valueIn } from './packed-entry.js';
import { RecencyMap } from './recency.js';

export interface MemoryLimits {
  maxEntries: number;
  maxLocks: number;
  whenFull: 'evict' | 'refuse';
}

const PRUNE_BATCH = 10_000;

/** Records in three classes with separate bounds, so that a flood of one can never push out another. */
export class MemoryRecords {
  readonly #limits: MemoryLimits;
  readonly #counters = new RecencyMap<string>();
  readonly #locks = new HoldHeap();
  readonly #bans = new HoldHeap();

  constructor(limits: MemoryLimits) {
    this.#limits = limits;
  }

  get(key: string, now: number): string | undefined {
    const packed = this.#counters.get(key) ?? (this.#locks.get(key) ?? this.#bans.get(key))?.packed;
    return packed !== undefined && expiryOf(packed) > now ? valueIn(packed) : undefined;
  }

  set(key: string, entry: StoreEntry | undefined, now: number): void {
    this.#locks.delete(key);
    this.#bans.delete(key);
    const hold = entry?.hold && entry.hold.until > now ? entry.hold : undefined;
    if (!entry || hold) this.#counters.delete(key);
    if (!entry) return;
    if (!hold) {
      this.#setCounter(key, pack(entry));
      return;
    }
    const holds = hold.kind === 'ban' ? this.#bans : this.#locks;
    this.#releaseEnded(holds, now);
    // The new lock is not a candidate: it would not hold for even one attempt.
    if (holds === this.#locks && this.#limits.whenFull === 'evict' && holds.size >= this.#limits.maxLocks) {
      holds.delete(holds.soonest?.key as string);
    }
    holds.add(key, hold.kind, Math.min(hold.until, entry.expiresAt), pack(entry));
  }

  /** Whether there is no room for another lock. */
  isFull(now: number): boolean {
    if (this.#locks.size >= this.#limits.maxLocks) this.#releaseEnded(this.#locks, now);
    return this.#locks.size >= this.#limits.maxLocks;
  }

  forEachOfKind(kind: ScanQuery['kind'], now: number, visit: (key: string, packed: string) => void): void {
    this.#releaseEnded(this.#locks, now);
    this.#releaseEnded(this.#bans, now);
    if (kind === 'counter') {
      for (const [key, packed] of this.#counters) if (expiryOf(packed) > now) visit(key, packed);
      return;
    }
    for (const held of (kind === 'ban' ? this.#bans : this.#locks).values()) {
      if (held.kind === kind) visit(held.key, held.packed);
    }
  }

  /** Looks at the oldest counters only, where the expired ones gather: a full pass would stall the process. */
  prune(now: number): number {
    let deleted = this.#releaseEnded(this.#locks, now) + this.#releaseEnded(this.#bans, now);
    let seen = 0;
    for (const [key, packed] of this.#counters) {
      if (++seen > PRUNE_BATCH) break;
      if (expiryOf(packed) <= now && this.#counters.delete(key)) deleted++;
    }
    return deleted;
  }

  #setCounter(key: string, packed: string): void {
    this.#counters.set(key, packed);
    this.#counters.trim(this.#limits.maxEntries);
  }

  /** Turns holds that have ended into counters, and gives the number that had expired altogether. */
  #releaseEnded(holds: HoldHeap, now: number): number {
    let expired = 0;
    for (let held = holds.soonest; held && held.until <= now; held = holds.soonest) {
      holds.delete(held.key);
      if (expiryOf(held.packed) > now) this.#setCounter(held.key, held.packed);
      else expired++;
    }
    return expired;
  }
}

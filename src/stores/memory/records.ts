import { setImmediate } from 'node:timers/promises';
import type { HoldKind, ScanQuery, StoreEntry } from '../contract.js';
import { RecencyMap } from './recency.js';

interface MemoryLimits {
  maxEntries: number;
  maxLocks: number;
  whenFull: 'evict' | 'refuse';
}

const PRUNE_BATCH = 10_000;
const FULL_PASS_EVERY = 30_000;

/** Records in three classes with separate bounds, so that a flood of one can never push out another. */
export class MemoryRecords {
  readonly #counters = new RecencyMap<string>();
  /** The counters that never expire, such as totals. They share the bound, but are the last to go. */
  readonly #lasting = new RecencyMap<string>();
  readonly #locks = new HoldHeap();
  readonly #bans = new HoldHeap();
  #fullPassAt = -Infinity;

  constructor(private readonly limits: MemoryLimits) {}

  get(key: string, now: number): string | undefined {
    const packed =
      this.#counters.get(key) ?? this.#lasting.get(key) ?? (this.#locks.get(key) ?? this.#bans.get(key))?.packed;
    return packed !== undefined && expiryOf(packed) > now ? valueIn(packed) : undefined;
  }

  set(key: string, entry: StoreEntry | undefined, now: number): void {
    this.#locks.delete(key);
    this.#bans.delete(key);
    const hold = entry?.hold && entry.hold.until > now ? entry.hold : undefined;
    if (!this.#counters.delete(key)) this.#lasting.delete(key);
    if (!entry) return;
    if (!hold) {
      this.#setCounter(key, pack(entry));
      return;
    }
    const holds = hold.kind === 'ban' ? this.#bans : this.#locks;
    this.#releaseEnded(holds, now);
    // The new lock is not a candidate: it would not hold for even one attempt.
    if (holds === this.#locks && this.limits.whenFull === 'evict' && holds.size >= this.limits.maxLocks) {
      holds.delete(holds.soonest?.key as string);
    }
    holds.add(key, hold.kind, Math.min(hold.until, entry.expiresAt), pack(entry));
  }

  /** Whether there is no room for another lock. */
  isFull(now: number): boolean {
    if (this.#locks.size >= this.limits.maxLocks) this.#releaseEnded(this.#locks, now);
    return this.#locks.size >= this.limits.maxLocks;
  }

  forEachOfKind(kind: ScanQuery['kind'], now: number, visit: (key: string, packed: string) => void): void {
    this.#releaseEnded(this.#locks, now);
    this.#releaseEnded(this.#bans, now);
    if (kind === 'counter') {
      for (const [key, packed] of this.#counters) if (expiryOf(packed) > now) visit(key, packed);
      for (const [key, packed] of this.#lasting) visit(key, packed);
      return;
    }
    for (const held of (kind === 'ban' ? this.#bans : this.#locks).values()) {
      if (held.kind === kind) visit(held.key, held.packed);
    }
  }

  /** Expired counters gather among the oldest, so only now and then does it look at all of them, a batch at a time. */
  async prune(now: number): Promise<number> {
    let deleted = this.#releaseEnded(this.#locks, now) + this.#releaseEnded(this.#bans, now);
    const isFullPass = Math.abs(now - this.#fullPassAt) >= FULL_PASS_EVERY;
    if (isFullPass) this.#fullPassAt = now;
    let left = isFullPass ? this.#counters.size : PRUNE_BATCH;
    for (const [key, packed] of this.#counters) {
      if (expiryOf(packed) <= now && this.#counters.delete(key)) deleted++;
      if (--left === 0) break;
      if (left % PRUNE_BATCH === 0) await setImmediate();
    }
    return deleted;
  }

  #setCounter(key: string, packed: string): void {
    const { maxEntries } = this.limits;
    (expiryOf(packed) === Infinity ? this.#lasting : this.#counters).set(key, packed);
    if (this.#counters.size + this.#lasting.size <= maxEntries) return;
    // Those that expire keep a tenth of the room, since the slots of checks in flight are among them.
    this.#counters.trim(Math.max(maxEntries - this.#lasting.size, Math.ceil(maxEntries / 10)));
    this.#lasting.trim(maxEntries - this.#counters.size);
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

// An entry is kept as one flat string, since an object around it would double the heap that a name takes:
// six bytes of expiry, the value, and a NUL and the label if there is one.

const EXPIRY_BYTES = 6;
const NEVER = 2 ** 48 - 1;
const HALF = 2 ** 24;

export function pack({ value, expiresAt, label }: StoreEntry): string {
  const time = Math.min(Math.max(Math.ceil(expiresAt), 0), NEVER);
  const high = Math.floor(time / HALF);
  const low = time - high * HALF;
  const head = String.fromCharCode(high >> 16, (high >> 8) & 255, high & 255, low >> 16, (low >> 8) & 255, low & 255);
  // `+` would keep the parts and a node that points to them.
  return (label === undefined ? [head, value] : [head, value, '\0', label]).join('');
}

export function expiryOf(packed: string): number {
  let time = 0;
  for (let index = 0; index < EXPIRY_BYTES; index++) time = time * 256 + packed.charCodeAt(index);
  return time === NEVER ? Infinity : time;
}

export function valueIn(packed: string): string {
  const end = packed.indexOf('\0', EXPIRY_BYTES);
  return end < 0 ? packed.slice(EXPIRY_BYTES) : packed.slice(EXPIRY_BYTES, end);
}

export function labelIn(packed: string): string | undefined {
  const end = packed.indexOf('\0', EXPIRY_BYTES);
  return end < 0 ? undefined : packed.slice(end + 1);
}

interface HeldRecord {
  readonly key: string;
  readonly kind: HoldKind;
  readonly until: number;
  /** The record, as `pack` gives it. */
  readonly packed: string;
  /** Its place in the heap. */
  index: number;
}

/** Records by key, with the one whose hold ends soonest at hand: a Map beside a binary heap. */
export class HoldHeap {
  readonly #byKey = new Map<string, HeldRecord>();
  readonly #heap: HeldRecord[] = [];

  get size(): number {
    return this.#heap.length;
  }

  get soonest(): HeldRecord | undefined {
    return this.#heap[0];
  }

  get(key: string): HeldRecord | undefined {
    return this.#byKey.get(key);
  }

  values(): Iterable<HeldRecord> {
    return this.#heap;
  }

  /** `key` must not be present. */
  add(key: string, kind: HoldKind, until: number, packed: string): void {
    const held = { key, kind, until, packed, index: this.#heap.length };
    this.#byKey.set(key, held);
    this.#heap.push(held);
    this.#restoreOrder(held);
  }

  delete(key: string): void {
    const held = this.#byKey.get(key);
    if (!held) return;
    this.#byKey.delete(key);
    const last = this.#heap.pop() as HeldRecord;
    if (last === held) return;
    last.index = held.index;
    this.#heap[last.index] = last;
    this.#restoreOrder(last);
  }

  #restoreOrder(held: HeldRecord): void {
    for (;;) {
      const parent = held.index > 0 ? this.#heap[(held.index - 1) >> 1] : undefined;
      const left = this.#heap[held.index * 2 + 1];
      const right = this.#heap[held.index * 2 + 2];
      const child = left && right && right.until < left.until ? right : left;
      const other = parent && parent.until > held.until ? parent : child && child.until < held.until && child;
      if (!other) return;
      [held.index, other.index] = [other.index, held.index];
      this.#heap[held.index] = held;
      this.#heap[other.index] = other;
    }
  }
}

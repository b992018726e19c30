import type { HoldKind } from '../contract.js';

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

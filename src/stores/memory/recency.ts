const MAX_RECENT = 1024;

/** Walks a Map from its oldest key, for a caller that deletes each key it is given. */
class OldestKeyCursor<V> {
  #keys: Iterator<string> | undefined;
  #uses = 0;

  constructor(private readonly map: Map<string, V>) {}

  /** A new iterator for each key would step over every deleted slot again, which makes a flood quadratic. */
  next(): string | undefined {
    this.#keys ??= this.map.keys();
    const { value, done } = this.#keys.next();
    if (done) this.#keys = undefined;
    return value;
  }

  /** Call on each insert. An idle iterator keeps alive every table that the Map has outgrown since. */
  noteInsert(): void {
    if (++this.#uses % 4096 === 0) this.#keys = undefined;
  }
}

/**
 * A Map that knows which key was written longest ago. Rewriting a key in a Map means deleting and inserting it, and
 * the dead slots double a large table. So keys that are being rewritten right now stay in a small Map of their own.
 */
export class RecencyMap<V> {
  readonly #recent = new Map<string, V>();
  readonly #older = new Map<string, V>();
  readonly #recentCursor = new OldestKeyCursor(this.#recent);
  readonly #olderCursor = new OldestKeyCursor(this.#older);

  get size(): number {
    return this.#recent.size + this.#older.size;
  }

  get(key: string): V | undefined {
    return this.#recent.get(key) ?? this.#older.get(key);
  }

  set(key: string, value: V): void {
    this.delete(key);
    this.#recent.set(key, value);
    this.#recentCursor.noteInsert();
    if (this.#recent.size <= MAX_RECENT) return;
    const oldest = this.#recentCursor.next() as string;
    this.#older.set(oldest, this.#recent.get(oldest) as V);
    this.#olderCursor.noteInsert();
    this.#recent.delete(oldest);
  }

  delete(key: string): boolean {
    return this.#recent.delete(key) || this.#older.delete(key);
  }

  /** Deletes the keys written longest ago until at most `maxSize` are left. */
  trim(maxSize: number): void {
    while (this.size > maxSize) {
      this.delete((this.#older.size > 0 ? this.#olderCursor : this.#recentCursor).next() as string);
    }
  }

  /** Oldest first. */
  *[Symbol.iterator](): Generator<[string, V]> {
    yield* this.#older;
    yield* this.#recent;
  }
}

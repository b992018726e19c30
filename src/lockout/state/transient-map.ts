/**
 * A Map for entries that last one attempt. A long-lived Map leaves a chain of outgrown tables in V8's old space, and
 * they keep every value that passed through alive until a full collection. Moving to a new Map now and then breaks it.
 */
export class TransientMap<V> {
  #map = new Map<string, V>();
  #inserts = 0;

  get(key: string): V | undefined {
    return this.#map.get(key);
  }

  set(key: string, value: V): void {
    if (++this.#inserts > 256 + 4 * this.#map.size) {
      this.#map = new Map(this.#map);
      this.#inserts = 0;
    }
    this.#map.set(key, value);
  }

  delete(key: string): boolean {
    return this.#map.delete(key);
  }
}

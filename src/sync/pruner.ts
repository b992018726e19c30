import { MINUTE } from '../options/duration.js';
import type { CircuitBreaker } from './circuit-breaker.js';

/** Deletes expired records in the background, as traffic comes. An idle process makes none and needs no timer. */
export class Pruner {
  #dueAt: number | undefined;
  #running: Promise<unknown> | undefined;
  #closed = false;

  constructor(private readonly breaker: CircuitBreaker) {}

  /** Call on each write. Starts a run at most once a minute. */
  runIfDue(now: number): void {
    this.#dueAt ??= now + MINUTE;
    if (now < this.#dueAt || this.#running) return;
    this.#dueAt = now + MINUTE;
    // The breaker has reported any failure, and the next run takes up the rest.
    this.#running = this.run()
      .catch(() => {})
      .then(() => {
        this.#running = undefined;
      });
  }

  /** Prunes to the end, and gives the number deleted. */
  async run(onProgress?: (deleted: number) => void): Promise<number> {
    let total = 0;
    while (!this.#closed) {
      const deleted = await this.breaker.call((store, now) => store.prune(now), 'bulk');
      if (deleted === 0) break;
      total += deleted;
      onProgress?.(total);
      // SQLite and memory answer without leaving the event loop's turn, which would starve requests.
      await new Promise(setImmediate);
    }
    return total;
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#running;
  }
}

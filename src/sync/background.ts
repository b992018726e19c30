import { MINUTE } from '../options/duration.js';
import type { CircuitBreaker } from './circuit-breaker.js';
import { Deadlines } from './deadlines.js';

const BRIEF_WAIT = 100;

/** Store work that no caller waits for, but `close` does. Its failures have been reported where they arose. */
export class BackgroundTasks {
  readonly #running = new Set<Promise<unknown>>();
  readonly #deadlines = new Deadlines();

  /** Gives a promise of its end, which never rejects. */
  add(work: Promise<unknown>): Promise<unknown> {
    const done = (): boolean => this.#running.delete(tracked);
    const tracked: Promise<unknown> = work.then(done, done);
    this.#running.add(tracked);
    return tracked;
  }

  /** Adds `work`, and waits for it while that costs little, so that a script which then exits has nothing in flight. */
  waitBriefly(work: Promise<unknown>): Promise<unknown> {
    return this.#deadlines.race(this.add(work), BRIEF_WAIT, () => new Error()).catch(() => {});
  }

  /** Also waits for work that is added meanwhile. */
  async finished(): Promise<void> {
    while (this.#running.size > 0) await Promise.all(this.#running);
  }
}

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

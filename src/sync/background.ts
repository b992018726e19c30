import { setImmediate } from 'node:timers/promises';
import { MINUTE } from '../options/duration.js';
import type { CircuitBreaker } from './circuit-breaker.js';
import { Deadlines } from './deadlines.js';

const BRIEF_WAIT = 100;
/** A process that closes still prunes this many batches, which is far more than it leaves if it served one request. */
const BATCHES_WHILE_CLOSING = 10;

/**
 * Work that outlasts a reply. No caller waits for it, but `close` does, and so does a host that gave `waitUntil`. Its
 * failures have been reported where they arose.
 */
export class BackgroundTasks {
  readonly #running = new Set<Promise<unknown>>();
  readonly #deadlines = new Deadlines();

  constructor(private readonly waitUntil?: (work: Promise<unknown>) => void) {}

  /** Gives a promise of its end, which never rejects. */
  add(work: Promise<unknown>): Promise<unknown> {
    const done = (): void => void this.#running.delete(tracked);
    const tracked: Promise<unknown> = work.then(done, done);
    this.#running.add(tracked);
    this.waitUntil?.(tracked);
    return tracked;
  }

  /** Adds `work`, and waits for it while that costs little, so that a script which then exits has nothing in flight. */
  waitBriefly(work: Promise<unknown>): Promise<unknown> {
    return this.waitAtMost(BRIEF_WAIT, this.add(work));
  }

  /** Never rejects. */
  waitAtMost(ms: number, work: Promise<unknown>): Promise<unknown> {
    return this.#deadlines.race(work, ms, () => new Error()).catch(() => {});
  }

  /** Also waits for work that is added meanwhile. */
  async finished(): Promise<void> {
    while (this.#running.size > 0) await Promise.all(this.#running);
  }
}

/** Deletes expired records in the background, as traffic comes. An idle process makes none and needs no timer. */
export class Pruner {
  #dueAt: number | undefined;
  #running = false;
  #batchesLeft = Infinity;

  constructor(
    private readonly breaker: CircuitBreaker,
    private readonly background: BackgroundTasks,
  ) {}

  /** Call on each write. The first starts a run, since the process may not live to see another; then one a minute. */
  runIfDue(now: number): void {
    this.#dueAt ??= this.breaker.shared ? now : now + MINUTE;
    if (now < this.#dueAt || this.#running) return;
    this.#dueAt = now + MINUTE;
    this.#running = true;
    // After a failure, the next run takes up the rest.
    this.background.add(this.run()).then(() => {
      this.#running = false;
    });
  }

  /** Prunes to the end, and gives the number deleted. */
  async run(onProgress?: (deleted: number) => void): Promise<number> {
    let total = 0;
    while (this.#batchesLeft-- > 0) {
      const deleted = await this.breaker.call((store, now) => store.prune(now), 'bulk');
      if (deleted === 0) break;
      total += deleted;
      onProgress?.(total);
      // SQLite and memory answer without leaving the event loop's turn, which would starve requests.
      await setImmediate();
    }
    return total;
  }

  close(): void {
    this.#batchesLeft = this.#running ? Math.min(this.#batchesLeft, BATCHES_WHILE_CLOSING) : 0;
  }
}

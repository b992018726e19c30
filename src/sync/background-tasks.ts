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

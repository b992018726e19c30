import type { Answer } from '../policy/settle.js';
import type { Budget, Denial, Meanwhile, Slot } from './table.js';

/** One fewer than the threads on which Node hashes, so that one is left for a trusted device. */
const FEWEST_PLACES = 3;
const TICK = 50;
/** A check that has run this long is waiting for something. While the process computes, it may just be a dear hash. */
const SLOW = { idle: 250, computing: 2000 };
/** The share of a core below which the process counts as idle. */
const IDLE = 0.25;

type Running = { readonly since: number };
type Waiting = { readonly since: number; readonly meanwhile: Meanwhile; resolve(result: Slot | Denial): void };

/**
 * Hashes wait for a thread in the order in which they were started, so a trusted device would wait behind a whole
 * spray. Strangers wait here instead. A right password and a slow check each add places, and a wrong one takes one
 * away. It has no refusal of its own.
 */
export class ThreadBudget implements Budget {
  readonly #running = new Set<Running>();
  readonly #waiting: Waiting[] = [];
  #places = FEWEST_PLACES;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly attemptTimeout: number) {}

  reserve(_attempt: unknown, meanwhile: Meanwhile): Slot | Promise<Slot | Denial> {
    const since = performance.now();
    if (this.#waiting.length === 0 && this.#running.size < this.#places) return this.#start(since);
    this.#timer ??= this.#watch();
    return new Promise((resolve) => this.#waiting.push({ since, meanwhile, resolve }));
  }

  /** The other slots of an attempt that waits here are running out, so it waits for half their life at most. */
  #startNext(): void {
    for (let next = this.#waiting[0]; next; next = this.#waiting[0]) {
      const now = performance.now();
      if (this.#running.size >= this.#places && now - next.since < this.attemptTimeout / 2) return;
      this.#waiting.shift();
      // Other processes may have spent the site's budget by now.
      next.resolve(next.meanwhile.refusal() ?? this.#start(now));
    }
  }

  #start(since: number): Slot {
    const check = { since };
    this.#running.add(check);
    return {
      is: 'reserved',
      settle: (answer, soFar) => {
        this.#end(check, answer);
        return soFar;
      },
    };
  }

  #end(check: Running, { is }: Answer): void {
    this.#running.delete(check);
    // Places that nobody is using are not saved up for a spray.
    const most = this.#running.size + this.#waiting.length + FEWEST_PLACES;
    this.#places = Math.max(FEWEST_PLACES, Math.min(most, this.#places + (is === 'right' ? 1 : -1)));
    this.#startNext();
  }

  /** While anyone waits, looks for slow checks. They no longer take a place, and each adds some. */
  #watch(): NodeJS.Timeout {
    let last = { at: performance.now(), cpu: cpuTime() };
    return setInterval(() => {
      const next = { at: performance.now(), cpu: cpuTime() };
      const slow = next.cpu - last.cpu < IDLE * (next.at - last.at) ? SLOW.idle : SLOW.computing;
      last = next;
      for (const check of this.#running) {
        if (next.at - check.since >= slow && this.#running.delete(check)) this.#places += FEWEST_PLACES;
      }
      this.#startNext();
      if (this.#waiting.length > 0) return;
      clearInterval(this.#timer);
      this.#timer = undefined;
    }, TICK);
  }
}

/** Of all threads, in milliseconds. */
function cpuTime(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

import type { Refusal } from '../policy/reserve.js';
import type { Settings } from '../settings.js';
import type { Denial, Proof, Slot } from './table.js';

const MOST_WAITING = 1000;
const FIRST_PAUSE = 4;
const LONGEST_PAUSE = 50;
const GRACE = 1000;

type Timing = Pick<Settings, 'attemptTimeout' | 'now'>;

type Try = Slot | Denial | Proof | 'wait';

const BUSY: Refusal = { is: 'refused', reason: 'busy' };

/** The attempts in this process on one budget: those that wait, in order, and those whose checks are in flight. */
export class AttemptQueue<Shared = never> {
  members = 0;
  /** How many have entered so far. */
  arrivals = 0;
  /** Work that the one in front did, for those behind it to use. */
  shared: Shared | undefined;
  readonly #waiting: (() => void)[] = [];
  #occupied = false;
  #departures = 0;
  /** What the last one in front failed with. Those whose time it used up hear of that, not that they were too many. */
  #fault: unknown;
  #wake: (() => void) | undefined;

  constructor(
    private readonly timing: Timing,
    private readonly onEmpty: () => void,
  ) {}

  /**
   * Waits to be in front, then calls `reserve` until it stops saying `'wait'` or the time is up. Only the one in front
   * asks the store, however many wait.
   */
  async inTurn<T>(arrivedAt: number, reserve: () => T | 'wait' | Promise<T | 'wait'>): Promise<T | Refusal> {
    const { attemptTimeout, now } = this.timing;
    const started = performance.now();
    if (this.#occupied) await new Promise<void>((resolve) => this.#waiting.push(resolve));
    this.#occupied = true;
    try {
      // One who reaches the front just past the deadline still gets a try: a dead process's slots come free about then.
      if (performance.now() - started >= attemptTimeout + Math.min(attemptTimeout, GRACE)) {
        if (this.#fault) throw this.#fault;
        return BUSY;
      }
      this.#fault = undefined;
      for (let pause = FIRST_PAUSE; ; pause = Math.min(pause * 1.5, LONGEST_PAUSE)) {
        const departures = this.#departures;
        const trying = reserve();
        const result = trying instanceof Promise ? await trying : trying;
        if (result !== 'wait') return result;
        if (Math.max(now() - arrivedAt, performance.now() - started) >= attemptTimeout) return BUSY;
        if (departures === this.#departures) await this.#pause(pause);
      }
    } catch (fault) {
      this.#fault = fault;
      throw fault;
    } finally {
      const next = this.#waiting.shift();
      this.#occupied = next !== undefined;
      next?.();
    }
  }

  /** Call once for each member, when the attempt is refused or has settled. */
  leave(): void {
    this.#departures++;
    this.#wake?.();
    if (--this.members === 0) this.onEmpty();
  }

  /** A slot that comes free here ends the pause. One in another process is found by asking again. */
  #pause(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.#wake = undefined;
        resolve();
      };
      const timer = setTimeout(wake, ms * (0.5 + Math.random()));
      this.#wake = wake;
    });
  }
}

/** A queue for each key that has attempts under way. */
export class AttemptQueues<Shared = never> {
  readonly #queues = new Map<string, AttemptQueue<Shared>>();

  constructor(
    private readonly timing: Timing,
    private readonly slots: number,
  ) {}

  /** Runs `work` when the attempt is in front of the key's queue. */
  async inTurn<T>(key: string, arrivedAt: number, work: () => Promise<T>): Promise<T | Refusal> {
    const queue = this.#enter(key);
    if (!queue) return BUSY;
    try {
      return await queue.inTurn(arrivedAt, work);
    } finally {
      queue.leave();
    }
  }

  /** Tries for a slot in turn. An attempt that gets one stays in the queue until it settles, which wakes the next. */
  async reserve(
    key: string,
    arrivedAt: number,
    tryOnce: (queue: AttemptQueue<Shared>, place: number) => Try | Promise<Try>,
  ): Promise<Slot | Denial | Proof> {
    const queue = this.#enter(key);
    if (!queue) return BUSY;
    const place = queue.arrivals;
    let result: Slot | Denial | Proof | undefined;
    try {
      result = await queue.inTurn(arrivedAt, () => tryOnce(queue, place));
      return result.is === 'reserved' ? { is: result.is, own: result.own, settle: result.settle, queue } : result;
    } finally {
      if (result?.is !== 'reserved') queue.leave();
    }
  }

  /** `undefined`: too many are waiting. */
  #enter(key: string): AttemptQueue<Shared> | undefined {
    let queue = this.#queues.get(key);
    if (!queue) {
      queue = new AttemptQueue(this.timing, () => this.#queues.delete(key));
      this.#queues.set(key, queue);
    }
    if (queue.members >= this.slots + MOST_WAITING) return undefined;
    queue.members++;
    queue.arrivals++;
    return queue;
  }
}

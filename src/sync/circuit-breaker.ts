import { setImmediate } from 'node:timers/promises';
import { LockoutError, StoreUnavailableError } from '../errors.js';
import type { Store } from '../stores/contract.js';
import { Deadlines } from './deadlines.js';

/**
 * A call may take `storeTimeout`, or this long if that is longer. Only a `quick` one, the kind that a request waits
 * for, opens the breaker.
 */
const DEADLINES = { quick: 0, background: 0, listing: 5000, bulk: 30_000 };
export const DEFAULT_STORE_TIMEOUT = 1000;
/** How long a call may take if it may have had to wait for a connection: a cold database is no outage. */
export const COLD_DEADLINE = 10_000;
const PROBE_EVERY = 250;
const PROBE_BY_TRAFFIC_AFTER = 1000;

type CallKind = keyof typeof DEADLINES;
export type StoreCall<T> = (store: Store, now: number) => Promise<T>;
type Outage = { error: StoreUnavailableError; probedAt: number; stuck: StoreCall<unknown> | undefined };

class DeadlineExceeded extends Error {}

interface BreakerHooks {
  now(): number;
  /** A call failed. While the breaker is open, calls are not made and so not reported. */
  onError(error: unknown): void;
  /** The store answers again. */
  onRecover?(): void;
}

/**
 * Puts a deadline and a circuit breaker around a store. Every failure becomes a `StoreUnavailableError`. After one,
 * calls fail at once until a probe in the background gets through.
 */
export class CircuitBreaker {
  readonly #deadlines = new Deadlines();
  #outage: Outage | undefined;
  #timer: NodeJS.Timeout | undefined;
  #probing: Promise<void> | undefined;
  #closed = false;
  #answers = 0;
  #running = 0;
  /** The most calls that have run at once, which is as many connections as a pool has had to open. */
  #mostRunning = 0;

  constructor(
    private readonly store: Store,
    private readonly hooks: BreakerHooks,
    private readonly timeout = DEFAULT_STORE_TIMEOUT,
  ) {}

  now = (): number => this.hooks.now();

  /** `false` for a store in this process's memory, which is never down. */
  get shared(): boolean {
    return this.store.shared;
  }

  get down(): boolean {
    return this.#outage !== undefined;
  }

  /**
   * Makes one store call: `breaker.call((store, now) => store.get(space, key, now))`. If it hangs, the outage lasts
   * until `reread` answers too, since the rest of a cluster may be well.
   */
  call<T>(work: StoreCall<T>, kind: CallKind = 'quick', reread?: StoreCall<unknown>): Promise<T> {
    if (!this.store.shared) return work(this.store, this.now());
    if (this.#outage) return this.#duringOutage(this.#outage, work, kind);
    return this.#timed(work, Math.max(this.timeout, DEADLINES[kind]), (cause) => {
      if (cause instanceof LockoutError && cause.code === 'BAD_INPUT') throw cause;
      const error = new StoreUnavailableError(undefined, { cause });
      if (this.#outage) throw error;
      if (kind === 'quick') {
        this.#outage = { error, probedAt: this.now(), stuck: cause instanceof DeadlineExceeded ? reread : undefined };
        this.#probeLater();
      }
      this.hooks.onError(cause);
      throw error;
    });
  }

  protected stopProbing(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  /**
   * A call may be waiting for a new connection if the store has never answered, or if more calls now run at once than
   * ever before and the store answers the others. An outage ends that patience.
   */
  #timed<T>(work: StoreCall<T>, ms: number, fail: (cause: unknown) => never = rethrow): Promise<T> {
    const answersBefore = this.#answers;
    const mostBefore = this.#mostRunning;
    const startedAt = performance.now();
    this.#mostRunning = Math.max(mostBefore, ++this.#running);
    const late = (): Error | undefined => {
      const cold = answersBefore === 0 || (this.#mostRunning > mostBefore && this.#answers > answersBefore);
      const deadline = cold && !this.#outage ? Math.max(ms, COLD_DEADLINE) : ms;
      if (performance.now() - startedAt < deadline) return undefined;
      return new DeadlineExceeded(`The store did not answer within ${deadline} ms.`);
    };
    return this.#deadlines.race(this.#start(work), ms, late).then(
      (answer) => {
        this.#running--;
        this.#answers++;
        return answer;
      },
      (cause) => {
        this.#running--;
        return fail(cause);
      },
    );
  }

  #start<T>(work: StoreCall<T>): Promise<T> {
    try {
      return work(this.store, this.now());
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async #duringOutage<T>(outage: Outage, work: StoreCall<T>, kind: CallKind): Promise<T> {
    // Timers stand still in a frozen serverless process, so traffic starts probes too.
    if (this.now() - outage.probedAt >= PROBE_BY_TRAFFIC_AFTER) {
      await Promise.race([this.probe(), setImmediate()]);
      if (!this.#outage) return this.call(work, kind);
    }
    throw outage.error;
  }

  #probeLater(): void {
    clearTimeout(this.#timer);
    if (!this.#closed) this.#timer = setTimeout(() => this.probe(), PROBE_EVERY).unref();
  }

  /** In an outage, asks whether the store is back, unless that is being asked. */
  protected async probe(): Promise<void> {
    if (this.#outage) this.#probing ??= this.#probe(this.#outage);
    await this.#probing;
  }

  async #probe(outage: Outage): Promise<void> {
    outage.probedAt = this.now();
    try {
      // A write, because a read-only replica or a full disk still answers reads.
      await this.#timed((store, now) => store.increment('probe', 'probe', 1000, now), this.timeout);
      if (outage.stuck) await this.#timed(outage.stuck, this.timeout);
      this.#outage = undefined;
    } catch {
      this.#probeLater();
    }
    this.#probing = undefined;
    if (!this.#outage) this.hooks.onRecover?.();
  }
}

function rethrow(error: unknown): never {
  throw error;
}

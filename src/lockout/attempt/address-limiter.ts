import { RecencyMap } from '../../stores/memory/recency.js';
import { type Answer, type Claim, type Refusal, reserve } from '../policy/reserve-and-settle.js';
import type { Settings } from '../settings.js';
import type { LockRecords } from '../state/lock-records.js';
import { AttemptQueues, BUSY } from './queue.js';
import { isRecent, MOST_CACHED } from './refusal-cache.js';
import { Reservation } from './reservation.js';

type CachedLock = { refusal: Refusal & { until: number }; readAt: number; tokensTriedAt: number };

/** `perAddress`: one budget for a client address over all names, which no login refills. */
export class AddressLimiter {
  readonly #queues: AttemptQueues;
  readonly #locks = new RecencyMap<CachedLock>();

  constructor(
    private readonly settings: Settings,
    private readonly records: LockRecords,
  ) {
    this.#queues = new AttemptQueues(settings, records.rules.limit);
  }

  /** The refusal, if the address was seen to be locked within the last second. */
  cachedRefusal(address: string, now: number): Refusal | undefined {
    const lock = this.#lockOn(address, now);
    return lock && isRecent(lock.readAt, now) ? lock.refusal : undefined;
  }

  seemsLocked(address: string, now: number): boolean {
    return this.#lockOn(address, now) !== undefined;
  }

  /** A locked address gets one lookup a second for tokens that were issued under other names: one may be an alias. */
  mayTryTokens(address: string, now: number): boolean {
    const lock = this.#lockOn(address, now);
    if (lock && isRecent(lock.tokensTriedAt, now)) return false;
    if (lock) lock.tokensTriedAt = now;
    return true;
  }

  /** `otherRefusal` may give a reason why the attempt no longer needs a slot. */
  async reserve(
    address: string,
    arrivedAt: number,
    otherRefusal: () => Refusal | undefined,
  ): Promise<Reservation | Refusal> {
    const queue = this.#queues.enter(address);
    if (!queue) return BUSY;
    const { records, settings } = this;
    let result: Reservation | Refusal | undefined;
    try {
      result = await queue.inTurn(arrivedAt, async () => {
        const refusal = this.cachedRefusal(address, settings.now()) ?? otherRefusal();
        if (refusal) return refusal;
        // The slot is held while the attempt waits for the name's slot, and then through its check.
        const claim: Claim = { lease: { id: records.ids.next(), until: settings.now() + 2 * settings.attemptTimeout } };
        const { decision } = await records.update(address, (record, now) => reserve(record, claim, records.rules, now));
        if (typeof decision === 'object') return this.#cache(address, decision.until as number);
        this.#locks.delete(address);
        return decision === 'wait' ? decision : new Reservation(records, address, claim, queue);
      });
      return result;
    } finally {
      if (result?.is !== 'reserved') queue.leave();
    }
  }

  /** Gives the end of the lock, if this failure started one. Without `failedAt`, the slot is only given back. */
  async settle(reservation: Reservation, failedAt?: number): Promise<number | undefined> {
    const answer: Answer = failedAt === undefined ? { is: 'void' } : { is: 'wrong', from: '', at: failedAt };
    const { decision } = await reservation.settle(answer, ({ decision }) => {
      if (decision.is === 'locked') this.#cache(reservation.key, decision.until);
    });
    return decision.is === 'locked' ? decision.until : undefined;
  }

  #lockOn(address: string, now: number): CachedLock | undefined {
    const lock = this.#locks.get(address);
    return lock && lock.refusal.until > now ? lock : undefined;
  }

  #cache(address: string, until: number): Refusal {
    const refusal = { is: 'refused', reason: 'address', until } as const;
    const tokensTriedAt = this.#locks.get(address)?.tokensTriedAt ?? -Infinity;
    this.#locks.set(address, { refusal, readAt: this.settings.now(), tokensTriedAt });
    this.#locks.trim(MOST_CACHED);
    return refusal;
  }
}

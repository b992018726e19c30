import { RecencyMap } from '../../stores/memory/recency.js';
import { type Claim, type Refusal, reserve } from '../policy/reserve.js';
import type { AddressRules } from '../rules.js';
import type { Settings } from '../settings.js';
import type { LockRecords } from '../state/lock-records.js';
import { addressOf, type ParsedAttempt } from './parse.js';
import { AttemptQueues, BUSY, type Shortcut } from './queue.js';
import { isRecent, MOST_CACHED } from './refusal-cache.js';
import { Reservation } from './reservation.js';

type CachedLock = { refusal: Refusal & { until: number }; readAt: number };

/** `perAddress`: one budget for a client address over all names, which no login refills. */
export class AddressLimiter {
  readonly #queues: AttemptQueues;
  readonly #locks = new RecencyMap<CachedLock>();

  constructor(
    private readonly settings: Settings,
    private readonly records: LockRecords,
    private readonly rules: AddressRules,
  ) {
    this.#queues = new AttemptQueues(settings, rules.limit);
  }

  /** The key of the budget that the attempt draws on, if any. */
  keyOf({ limited, ip }: Pick<ParsedAttempt, 'limited' | 'ip'>): string | undefined {
    return limited && !this.rules.isExempt(ip) ? addressOf(ip) : undefined;
  }

  /** The refusal, if the address was seen to be locked within the last second. */
  cachedRefusal(address: string, now: number): Refusal | undefined {
    const lock = this.#locks.get(address);
    return lock && lock.refusal.until > now && isRecent(lock.readAt, now) ? lock.refusal : undefined;
  }

  seemsLocked(address: string, now: number): boolean {
    return (this.#locks.get(address)?.refusal.until ?? 0) > now;
  }

  uncache(address: string): void {
    this.#locks.delete(address);
  }

  async reserve<Other>(
    address: string,
    arrivedAt: number,
    shortcut: Shortcut<Other>,
  ): Promise<Reservation | Refusal | Other> {
    const queue = this.#queues.enter(address);
    if (!queue) return BUSY;
    const { records, settings, rules } = this;
    let reservation: Reservation | undefined;
    try {
      return await queue.inTurn<Reservation | Refusal | Other>(arrivedAt, async () => {
        const early = this.cachedRefusal(address, settings.now()) ?? shortcut();
        if (early) return early;
        // The slot is held while the attempt waits for the name's slot, and then through its check.
        const claim: Claim = { lease: { id: records.ids.next(), until: settings.now() + 2 * settings.attemptTimeout } };
        const { decision } = await records.update(address, (record, now) => reserve(record, claim, rules, now));
        if (typeof decision === 'object') return this.#cache(address, decision.until as number);
        this.uncache(address);
        if (decision === 'wait') return decision;
        reservation = new Reservation(records, address, claim, queue, ({ record }) => {
          if (record.lockedUntil) this.#cache(address, record.lockedUntil);
        });
        return reservation;
      });
    } finally {
      if (!reservation) queue.leave();
    }
  }

  #cache(address: string, until: number): Refusal {
    const refusal = { is: 'refused', reason: 'address', until } as const;
    this.#locks.set(address, { refusal, readAt: this.settings.now() });
    this.#locks.trim(MOST_CACHED);
    return refusal;
  }
}

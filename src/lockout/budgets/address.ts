import { RecencyMap } from '../../stores/memory/recency.js';
import { addressOf, type ParsedAttempt } from '../attempt/parse.js';
import { type Claim, type Refusal, reserve } from '../policy/reserve.js';
import { type Answer, VOID } from '../policy/settle.js';
import type { AddressRules } from '../rules.js';
import type { Settings } from '../settings.js';
import type { LockRecords } from '../state/lock-records.js';
import {
  type Budget,
  type Denial,
  type Effect,
  isRecent,
  type Meanwhile,
  MOST_CACHED,
  type Proof,
  type Slot,
} from './budget.js';
import { AttemptQueues } from './queue.js';

type CachedLock = { refusal: Refusal & { until: number }; readAt: number; reading?: Promise<Refusal | undefined> };

/** `perAddress`: one budget for a client address over all names, which no login refills. */
export class AddressBudget implements Budget {
  readonly spansNames = true;
  readonly #queues: AttemptQueues;
  readonly #locks = new RecencyMap<CachedLock>();

  constructor(
    private readonly settings: Settings,
    private readonly records: LockRecords,
    private readonly rules: AddressRules,
  ) {
    this.#queues = new AttemptQueues(settings, rules.limit);
  }

  /** The key of the budget that this address draws on, if any. */
  keyOf(ip: string | undefined): string | undefined {
    return this.rules.isExempt(ip) ? undefined : addressOf(ip);
  }

  appliesTo({ ip }: ParsedAttempt): boolean {
    return this.keyOf(ip) !== undefined;
  }

  known({ ip }: ParsedAttempt, now: number): Refusal | undefined {
    const lock = this.#locks.get(this.keyOf(ip) ?? '');
    return lock && lock.refusal.until > now && isRecent(lock.readAt, now) ? lock.refusal : undefined;
  }

  recheck({ ip }: ParsedAttempt): Promise<Refusal | undefined> | undefined {
    const address = this.keyOf(ip) as string;
    const lock = this.#locks.get(address);
    const now = this.settings.now();
    if (!lock || lock.refusal.until <= now) return undefined;
    if (isRecent(lock.readAt, now)) return Promise.resolve(lock.refusal);
    lock.reading ??= this.records
      .read(address)
      .then(({ lockedUntil }) => this.remember(address, lockedUntil))
      .finally(() => {
        lock.reading = undefined;
      });
    return lock.reading;
  }

  reserve({ ip, arrivedAt }: ParsedAttempt, meanwhile: Meanwhile): Promise<Slot | Denial | Proof> {
    const { records, settings, rules } = this;
    const address = this.keyOf(ip) as string;
    return this.#queues.reserve(address, arrivedAt, async () => {
      const early = meanwhile.refusal() ?? meanwhile.proof();
      if (early) return early;
      // The slot is held while the attempt waits for the name's slot, and then through its check.
      const claim: Claim = { lease: { id: records.ids.next(), until: settings.now() + 2 * settings.attemptTimeout } };
      const { record, decision } = await records.update(address, (record, now) => reserve(record, claim, rules, now));
      const refusal = this.remember(address, record.lockedUntil);
      if (decision !== 'reserved') return refusal ?? decision;
      return { is: 'reserved', settle: (answer, soFar) => this.#settle(address, claim, answer, soFar) };
    });
  }

  /** Notes when the address's lock ends, or that it has none. Gives the refusal that this means. */
  remember(address: string, until: number | undefined): Refusal | undefined {
    if (until === undefined) return void this.#locks.delete(address);
    const refusal = { is: 'refused', reason: 'address', until } as const;
    this.#locks.set(address, { refusal, readAt: this.settings.now() });
    this.#locks.trim(MOST_CACHED);
    return refusal;
  }

  /** Only an answer that the name counted goes into the address's count. */
  async #settle(address: string, claim: Claim, answer: Answer, soFar: Effect): Promise<Effect> {
    const counts = soFar.verdict.is === 'counted' && answer.is === 'wrong';
    const ownAnswer: Answer = counts ? { is: 'wrong', from: '', at: answer.at } : VOID;
    const { record, decision } = await this.records.settle(address, claim, ownAnswer);
    this.remember(address, record.lockedUntil);
    const until = decision.is === 'counted' ? decision.lockedUntil : undefined;
    return until ? { ...soFar, addressLock: { address, until } } : soFar;
  }
}

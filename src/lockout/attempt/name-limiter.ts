import { StoreUnavailableError } from '../../errors.js';
import type { EnabledFlag } from '../accounts/enabled-flag.js';
import {
  type AccountLookup,
  isEnabled,
  nameSubject,
  type Subject,
  withEnabled,
  withOwner,
} from '../accounts/lookup.js';
import { DEVICES, type LockRecord, scopeBudget } from '../policy/record.js';
import {
  type Claim,
  DISABLED,
  isDisabled,
  isTrusted,
  type Refusal,
  refusalOf,
  reserve,
} from '../policy/reserve-and-settle.js';
import { belongsTo, type DeviceToken } from '../recovery/device-tokens.js';
import type { Settings } from '../settings.js';
import type { LockRecords } from '../state/lock-records.js';
import type { ParsedAttempt } from './parse.js';
import { type AttemptQueue, AttemptQueues, BUSY } from './queue.js';
import { type CachedState, isRecent, type RefusalCache } from './refusal-cache.js';
import { abandon, Reservation } from './reservation.js';

/** Whom an attempt is about, as read at `at`, in that generation of the cache. */
export interface Target {
  readonly subject: Subject;
  readonly privileged: boolean;
  readonly at: number;
  readonly generation: number;
}

/** Leave to run a check. An attempt that is not rate-limited needs no reservation. */
export interface Admitted {
  readonly is: 'admitted';
  readonly target: Target;
  readonly record: LockRecord;
  readonly reservation?: Reservation;
}

/** The attempt came as a device, but none of its tokens counts for this account. */
const UNTRUSTED = { is: 'untrusted' } as const;
const FULL: Refusal = { is: 'refused', reason: 'full' };

type NotAdmitted = Refusal | typeof UNTRUSTED;
type SharedLookup = { typed: string; arrivals: number; at: number; result: Promise<Target> };
type Queue = AttemptQueue<SharedLookup>;

/** The budget of an account, or of a name that has none. */
export class NameLimiter {
  readonly #queues: AttemptQueues<SharedLookup>;

  constructor(
    private readonly settings: Settings,
    private readonly records: LockRecords,
    private readonly lookup: AccountLookup,
    private readonly enabledFlag: EnabledFlag,
    private readonly cache: RefusalCache,
  ) {
    this.#queues = new AttemptQueues(settings, settings.rules.limit);
  }

  /** The answer, if this process knows it well enough to give it with nothing asked. */
  cachedRefusal(attempt: ParsedAttempt, asDevice: boolean, now: number): NotAdmitted | undefined {
    const cached = this.cache.get(attempt.spelling);
    if (!cached || cached.refresh || !isRecent(cached.readAt, now)) return undefined;
    return this.#refusal(attempt, cached.subject, cached.record, asDevice, now);
  }

  /** The same, but reads again what would refuse and is too old. With nothing cached, it makes no promise. */
  refreshedRefusal(attempt: ParsedAttempt, asDevice: boolean): Promise<NotAdmitted | undefined> | undefined {
    const { now } = this.settings;
    const cached = this.cache.get(attempt.spelling);
    const refusal = (): NotAdmitted | undefined =>
      cached && this.#refusal(attempt, cached.subject, cached.record, asDevice, now());
    if (!cached || !refusal()) return undefined;
    if (!isRecent(cached.readAt, now())) cached.refresh = this.#refresh(attempt, cached);
    return Promise.resolve(cached.refresh).then(refusal);
  }

  /** Reserves a slot, waiting for one if all are in flight. */
  async reserve(attempt: ParsedAttempt, asDevice: boolean): Promise<Admitted | NotAdmitted> {
    // The owner's devices do not queue behind strangers.
    const side = !attempt.limited ? '-' : asDevice && attempt.hasOwnToken ? '+' : (scopeBudget(attempt.scope) ?? '');
    const queue = this.#queues.enter(side ? `${side}\0${attempt.name}` : attempt.name);
    if (!queue) return BUSY;
    const place = queue.arrivals;
    let result: Admitted | NotAdmitted | undefined;
    try {
      result = await queue.inTurn(attempt.arrivedAt, async () => {
        const refreshing = this.refreshedRefusal(attempt, asDevice);
        const refusal = refreshing && (await refreshing);
        return refusal ?? this.#reserve(attempt, await this.#lookUp(attempt, queue, place), queue, asDevice);
      });
      return result;
    } finally {
      if (result?.is !== 'admitted' || !result.reservation) queue.leave();
    }
  }

  /** Notes a record that now turns attempts away. */
  remember(attempt: ParsedAttempt, { subject, at, generation }: Target, record: LockRecord): void {
    this.cache.set(attempt.spelling, { subject, record, readAt: at }, generation);
  }

  #refusal(
    attempt: ParsedAttempt,
    subject: Subject,
    record: LockRecord,
    asDevice: boolean,
    now: number,
  ): NotAdmitted | undefined {
    if (!isEnabled(subject) || isDisabled(record, now)) return DISABLED;
    if (!attempt.limited) return undefined;
    if (!asDevice) return refusalOf(record, scopeBudget(attempt.scope), now);
    return this.#deviceOf(attempt, subject, record) ? refusalOf(record, DEVICES, now) : UNTRUSTED;
  }

  #deviceOf({ tokens }: ParsedAttempt, { key }: Subject, record: LockRecord): DeviceToken | undefined {
    return tokens.find((token) => belongsTo(token, key) && isTrusted(record, token, this.settings.rules));
  }

  async #refresh({ typed, name, spelling }: ParsedAttempt, cached: CachedState): Promise<void> {
    cached.readAt = this.settings.now();
    this.cache.set(spelling, cached, this.cache.generation);
    const subject = await this.lookup.resolve(typed, name);
    const { enabled, record } = await this.enabledFlag.stateOf(subject);
    Object.assign(cached, { subject: withEnabled(subject, enabled), record, refresh: undefined });
  }

  /** A lookup that began after an attempt arrived is as good as its own, so a burst costs the accounts one or two. */
  #lookUp({ typed, name }: ParsedAttempt, queue: Queue, place: number): Promise<Target> | Target {
    const { accounts, privileged, now } = this.settings;
    const { generation } = this.cache;
    const at = now();
    if (!accounts && !privileged) return { subject: nameSubject(name), privileged: false, at, generation };
    const { shared } = queue;
    if (shared?.typed === typed && place <= shared.arrivals && isRecent(shared.at, at)) return shared.result;
    const ask = async (): Promise<Target> => {
      try {
        const subject = await this.lookup.resolve(typed, name);
        return { subject, privileged: await this.lookup.isPrivileged(subject), at, generation };
      } catch (error) {
        // All who are waiting fail with it, rather than each waiting out the deadline in turn.
        if (queue.shared) queue.shared = { ...queue.shared, arrivals: queue.arrivals, at: now() };
        throw error;
      }
    };
    queue.shared = { typed, arrivals: queue.arrivals, at, result: ask() };
    return queue.shared.result;
  }

  async #reserve(
    attempt: ParsedAttempt,
    target: Target,
    queue: Queue,
    asDevice: boolean,
  ): Promise<Admitted | NotAdmitted | 'wait'> {
    const { records, settings } = this;
    const { subject } = target;
    const id = records.ids.next();
    const wasDown = records.link.down;
    let claim: Claim | undefined;
    const { record, decision } = await records
      .update<NotAdmitted | 'reserved' | 'wait' | 'exempt'>(subject.key, (record, now) => {
        const refusal = this.#refusal(attempt, subject, record, asDevice, now);
        if (refusal || !attempt.limited) return [record, refusal ?? 'exempt'];
        if (records.isFull(now) && !asDevice) return [record, FULL];
        const until = now + settings.attemptTimeout;
        const lease = asDevice ? { id, until, device: this.#deviceOf(attempt, subject, record)?.id } : { id, until };
        claim = { lease, scope: attempt.scope };
        const [next, decision] = reserve(record, claim, settings.rules, now);
        return [next === record ? record : withOwner(next, subject), decision];
      })
      .catch((error) => {
        if (error instanceof StoreUnavailableError && claim && !wasDown) abandon(records, subject.key, claim);
        throw error;
      });
    if (decision === 'wait' || decision === FULL) return decision;
    if (decision === 'exempt') return { is: 'admitted', target, record };
    if (decision === 'reserved') {
      const reservation = new Reservation(records, subject.key, claim as Claim, queue);
      return { is: 'admitted', target, record, reservation };
    }
    if (decision !== DISABLED || !subject.account) {
      this.remember(attempt, target, record);
      return decision;
    }
    const state = await this.enabledFlag.reconcile(subject, record);
    const reconciled = { ...target, subject: withEnabled(subject, state.enabled) };
    if (state.enabled && !isDisabled(state.record, settings.now())) {
      return this.#reserve(attempt, reconciled, queue, asDevice);
    }
    this.remember(attempt, reconciled, state.record);
    return DISABLED;
  }
}

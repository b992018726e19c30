import type { Emitter } from '../../events.js';
import type { EnabledFlag } from '../accounts/enabled-flag.js';
import { type AccountLookup, nameSubject, type Subject, withEnabled, withOwner } from '../accounts/lookup.js';
import { type LockRecord, scopeBudget } from '../policy/record.js';
import { type Claim, DISABLED, hasClaim, isDisabled, type Refusal, reserve } from '../policy/reserve.js';
import { changeAs } from '../policy/variants.js';
import { belongsTo } from '../recovery/device-tokens.js';
import type { Settings } from '../settings.js';
import type { LockRecords } from '../state/lock-records.js';
import type { LockoutEvents } from '../types.js';
import { deviceOf, type NameRefusal, nameRefusal } from './name-refusal.js';
import { claimantOf, type ParsedAttempt } from './parse.js';
import { type AttemptQueue, AttemptQueues, BUSY, type Shortcut } from './queue.js';
import { isRecent, type RefusalCache } from './refusal-cache.js';
import { Reservation } from './reservation.js';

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

const FULL: Refusal = { is: 'refused', reason: 'full' };

type SharedLookup = { typed: string; arrivals: number; at: number; result: Promise<Target> };
type Queue = AttemptQueue<SharedLookup>;

/** The budget of an account, or of a name that has none. */
export class NameLimiter {
  readonly #queues: AttemptQueues<SharedLookup>;

  constructor(
    private readonly settings: Settings,
    private readonly events: Emitter<LockoutEvents>,
    private readonly records: LockRecords,
    private readonly lookup: AccountLookup,
    private readonly enabledFlag: EnabledFlag,
    private readonly cache: RefusalCache,
  ) {
    this.#queues = new AttemptQueues(settings, settings.rules.limit);
  }

  /** Reserves a slot, waiting for one if all are in flight. */
  async reserve<Other>(
    attempt: ParsedAttempt,
    asDevice: boolean,
    shortcut: Shortcut<Other>,
  ): Promise<Admitted | NameRefusal | Other> {
    // The owner's devices do not queue behind strangers.
    const side = !attempt.limited ? '-' : asDevice && attempt.hasOwnToken ? '+' : (scopeBudget(attempt.scope) ?? '');
    const queue = this.#queues.enter(side ? `${side}\0${attempt.name}` : attempt.name);
    if (!queue) return BUSY;
    const place = queue.arrivals;
    let reserved = false;
    try {
      return await queue.inTurn<Admitted | NameRefusal | Other>(attempt.arrivedAt, async () => {
        const refreshing = this.cache.refreshedRefusal(attempt, asDevice);
        const early = (refreshing && (await refreshing)) ?? shortcut();
        if (early) return early;
        const result = await this.#reserve(attempt, await this.#lookUp(attempt, queue, place), queue, asDevice);
        reserved = result !== 'wait' && result.is === 'admitted' && result.reservation !== undefined;
        return result;
      });
    } finally {
      if (!reserved) queue.leave();
    }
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
        const subject = await this.lookup.resolve({ typed, name });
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
  ): Promise<Admitted | NameRefusal | 'wait'> {
    const { records, settings, cache } = this;
    const { rules } = settings;
    const { subject } = target;
    const { scope, variant } = attempt;
    const id = records.ids.next();
    let claim: Claim | undefined;
    const step = changeAs<NameRefusal | 'reserved' | 'wait' | 'exempt'>(variant, (record, now) => {
      const refusal = nameRefusal(attempt, subject, record, asDevice, rules, now);
      if (refusal || !attempt.limited) return [record, refusal ?? 'exempt'];
      if (this.#storeIsFull(now) && !asDevice) return [record, FULL];
      const until = now + settings.attemptTimeout;
      const lease = asDevice ? { id, until, device: deviceOf(attempt, subject, record, rules)?.id } : { id, until };
      const { client, challengePassed } = claimantOf(attempt);
      const spentDevice = asDevice ? undefined : attempt.tokens.find((token) => belongsTo(token, subject.key))?.id;
      claim = { lease, scope, variant, client, challengePassed, spentDevice };
      const [next, decision] = reserve(record, claim, rules, now);
      return [next === record ? record : withOwner(next, subject), decision];
    });
    const wasApplied = (found: LockRecord): boolean => claim !== undefined && hasClaim(found, claim);
    const { record, decision } = await records.update(subject.key, step, { wasApplied });
    if (decision === 'wait' || decision === FULL) return decision;
    if (decision === 'exempt') return { is: 'admitted', target, record };
    if (decision === 'reserved') {
      const reservation = new Reservation(records, subject.key, claim as Claim, queue, (settled) => {
        const shuts = settled.decision.is === 'counted' && settled.decision.remaining === 0;
        if (shuts || cache.has(attempt)) cache.set(attempt, target, settled.record);
      });
      return { is: 'admitted', target, record, reservation };
    }
    if (decision !== DISABLED || !subject.account) {
      cache.set(attempt, target, record);
      return decision;
    }
    const state = await this.enabledFlag.reconcile(subject, record);
    const reconciled = { ...target, subject: withEnabled(subject, state.enabled) };
    if (state.enabled && !isDisabled(state.record, settings.now())) {
      return this.#reserve(attempt, reconciled, queue, asDevice);
    }
    cache.set(attempt, reconciled, state.record);
    return DISABLED;
  }

  /** Whether a bounded store is out of room for locks and set to refuse. Warns when it is out of room at all. */
  #storeIsFull(now: number): boolean {
    const pressure = this.settings.store.pressure?.(now);
    if (!pressure) return false;
    const effect =
      pressure === 'refusing'
        ? 'Every name without a trusted device is refused until a lock ends.'
        : 'Each new lock drops the one that ends soonest.';
    this.events.warn('STORE_FULL', `The memory store has reached maxLocks. ${effect} Raise it, or use a shared store.`);
    return pressure === 'refusing';
  }
}

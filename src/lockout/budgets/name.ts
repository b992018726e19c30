import type { Emitter } from '../../events.js';
import type { EnabledFlag } from '../accounts/enabled-flag.js';
import { type AccountLookup, nameSubject, withEnabled, withOwner } from '../accounts/lookup.js';
import { claimantOf, type ParsedAttempt } from '../attempt/parse.js';
import { changeAs, type LockRecord, scopeBudget } from '../policy/record.js';
import { type Claim, DISABLED, hasClaim, isDisabled, type Refusal, reserve } from '../policy/reserve.js';
import type { Answer } from '../policy/settle.js';
import { belongsTo } from '../recovery/device-tokens.js';
import type { Settings } from '../settings.js';
import type { LockRecords } from '../state/lock-records.js';
import type { LockoutEvents } from '../types.js';
import { type AttemptQueue, AttemptQueues } from './queue.js';
import { deviceOf, nameRefusal, type RefusalCache } from './refusal-cache.js';
import {
  type Budget,
  type Denial,
  type Effect,
  isRecent,
  type Meanwhile,
  type Proof,
  type Slot,
  type Target,
} from './table.js';

const FULL: Refusal = { is: 'refused', reason: 'full' };

type SharedLookup = { typed: string; arrivals: number; at: number; result: Promise<Target> };
type Queue = AttemptQueue<SharedLookup>;
type Decision = Denial | Claim | 'wait' | 'exempt';

/** The budget of an account, or of a name that has none. Its one record also holds the cap and the devices' tries. */
export class NameBudget implements Budget {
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

  known(attempt: ParsedAttempt, now: number): Denial | undefined {
    return this.cache.refusal(attempt, now);
  }

  recheck(attempt: ParsedAttempt): Promise<Denial | undefined> | undefined {
    return this.cache.refreshedRefusal(attempt);
  }

  reserve(attempt: ParsedAttempt, meanwhile: Meanwhile): Promise<Slot | Denial | Proof> {
    return this.#queues.reserve(queueOf(attempt), attempt.arrivedAt, async (queue, place) => {
      const rechecking = this.recheck(attempt);
      const early = (rechecking && (await rechecking)) ?? meanwhile.proof();
      return early ?? (await this.#reserve(attempt, await this.#lookUp(attempt, queue, place)));
    });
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

  async #reserve(attempt: ParsedAttempt, target: Target): Promise<Slot | Denial | 'wait'> {
    const { records, settings, cache } = this;
    const { subject } = target;
    const id = records.ids.next();
    const { record, decision } = await records.update(
      subject.key,
      changeAs(attempt.variant, (record, now) => this.#decide(attempt, target, id, record, now)),
      { wasApplied: (found, sent) => isClaim(sent.decision) && hasClaim(found, sent.decision) },
    );
    if (decision === 'wait') return decision;
    if (decision === 'exempt') {
      const own = { target, record };
      return { is: 'exempt', own, settle: async (_answer, soFar) => ({ ...soFar, own }) };
    }
    if (isClaim(decision)) {
      const own = { target, record, claim: decision };
      return { is: 'reserved', own, settle: (answer, soFar) => this.#settle(attempt, target, decision, answer, soFar) };
    }
    if (decision !== DISABLED || !subject.account) {
      if (decision !== FULL) cache.set(attempt, target, record);
      return decision;
    }
    const state = await this.enabledFlag.reconcile(subject, record);
    const reconciled = { ...target, subject: withEnabled(subject, state.enabled) };
    if (state.enabled && !isDisabled(state.record, settings.now())) return this.#reserve(attempt, reconciled);
    cache.set(attempt, reconciled, state.record);
    return DISABLED;
  }

  #decide(
    attempt: ParsedAttempt,
    { subject }: Target,
    id: string,
    record: LockRecord,
    now: number,
  ): [LockRecord, Decision] {
    const { rules, attemptTimeout } = this.settings;
    const { kind, scope, variant, tokens } = attempt;
    const refusal = nameRefusal(attempt, subject, record, rules, now);
    if (refusal || kind === 'unlimited') return [record, refusal ?? 'exempt'];
    if (this.#storeIsFull(now) && kind !== 'device') return [record, FULL];
    const device = kind === 'device' ? deviceOf(attempt, subject, record, rules)?.id : undefined;
    const spentDevice = kind === 'device' ? undefined : tokens.find((token) => belongsTo(token, subject.key))?.id;
    const lease = { id, until: now + attemptTimeout, device };
    const { client, challengePassed } = claimantOf(attempt);
    const claim = { lease, scope, variant, spentDevice, client, challengePassed };
    const [next, decision] = reserve(record, claim, rules, now);
    return [next === record ? record : withOwner(next, subject), decision === 'reserved' ? claim : decision];
  }

  async #settle(attempt: ParsedAttempt, target: Target, claim: Claim, answer: Answer, soFar: Effect): Promise<Effect> {
    const { record, decision: verdict, outage } = await this.records.settle(target.subject.key, claim, answer);
    const shuts = verdict.is === 'counted' && verdict.remaining === 0;
    if (shuts || this.cache.has(attempt)) this.cache.set(attempt, target, record);
    return { ...soFar, verdict, own: { target, record, claim }, outage };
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

/** The owner's devices do not queue behind strangers. */
function queueOf({ kind, hasOwnToken, scope, name }: ParsedAttempt): string {
  const side = kind === 'unlimited' ? '-' : kind === 'device' && hasOwnToken ? '+' : scopeBudget(scope);
  return side ? `${side}\0${name}` : name;
}

function isClaim(decision: Decision): decision is Claim {
  return typeof decision === 'object' && 'lease' in decision;
}

import type { StoreUnavailableError } from '../../errors.js';
import type { EnabledFlag } from '../accounts/enabled-flag.js';
import { EMPTY } from '../policy/budget.js';
import type { LockRecord } from '../policy/record.js';
import { type Claim, DISABLED, isDisabled } from '../policy/reserve.js';
import { type Answer, type Counted, UNCOUNTED, type Verdict } from '../policy/settle.js';
import type { Settings } from '../settings.js';
import type { Checked } from './check.js';
import type { Target } from './name-limiter.js';
import type { ParsedAttempt } from './parse.js';
import type { Proof, ProvenLogins } from './proven-logins.js';
import type { Reserved, SlotReserver } from './reserve.js';

/** What a check's answer did to the budgets. */
export interface Settled {
  readonly record: LockRecord;
  readonly verdict: Verdict;
  readonly claim?: Claim;
  /** Set if it locked the address. */
  readonly addressLock?: { readonly address: string; readonly until: number };
  /** Set if the store was down and `onStoreError` is `'deny'`. The answer counts, but the client is not to hear it. */
  readonly denied?: StoreUnavailableError;
}

const VOID: Answer = { is: 'void' };

/** Gives each slot of an attempt back, with the check's answer. */
export class SlotSettler {
  constructor(
    private readonly settings: Settings,
    private readonly enabledFlag: EnabledFlag,
    private readonly proofs: ProvenLogins,
    private readonly reserver: SlotReserver,
  ) {}

  settle(attempt: ParsedAttempt, held: Reserved | Proof, checked: Checked<unknown>): Promise<Settled> {
    return held.is === 'proven' ? this.#withoutSlots(attempt, held, checked) : this.#settle(attempt, held, checked);
  }

  async #settle(attempt: ParsedAttempt, held: Reserved, checked: Checked<unknown>): Promise<Settled> {
    const { reservation, site, address, shared, target } = held;
    if (!reservation) return { record: held.record, verdict: UNCOUNTED };
    const { answer } = checked;
    const { claim } = reservation;
    // Before the slot comes free, so that the next in the queue finds it. One solution of a challenge buys one check.
    if (answer.is === 'right' && !claim.challengePassed) this.proofs.add(attempt, target, claim.lease.device);
    // An answer that is not counted has cost a hash all the same.
    const spending = site?.settle(
      checked.is === 'wrong' ? { username: target.subject.username, ip: attempt.ip } : undefined,
    );
    // Each record's own name says whether it may be disabled.
    const answerFor = ({ privileged }: Target): Answer => (answer.is === 'wrong' ? { ...answer, privileged } : answer);
    const sharing =
      shared && Promise.allSettled(shared.map((slot) => slot.reservation?.settle(answerFor(slot.target))));
    let verdict = UNCOUNTED;
    let addressLock: Settled['addressLock'];
    const settleOthers = async (): Promise<void> => {
      for (const other of (await sharing) ?? []) {
        if (other.status === 'rejected') throw other.reason;
        if (other.value) verdict = stricter(verdict, other.value.decision);
      }
      if (!address) return;
      const counted = verdict.is === 'counted' && answer.is === 'wrong';
      const { decision } = await address.settle(counted ? { is: 'wrong', from: '', at: answer.at } : VOID);
      if (decision.is === 'counted' && decision.lockedUntil)
        addressLock = { address: address.key, until: decision.lockedUntil };
    };
    const settling = reservation.settle(answer).then((own) => {
      verdict = own.decision;
      return own;
    });
    const { record, decision, outage } = await (shared || address ? settling.finally(settleOthers) : settling);
    if (decision.is === 'counted' && decision.disabled) await this.enabledFlag.write(target.subject, record);
    if (spending) await spending;
    return { record, verdict, claim, addressLock, denied: this.settings.onStoreError === 'deny' ? outage : undefined };
  }

  async #withoutSlots(attempt: ParsedAttempt, proof: Proof, checked: Checked<unknown>): Promise<Settled> {
    if (checked.is === 'right') {
      const { enabled, record } = await this.enabledFlag.stateOf(proof.target.subject);
      return { record, verdict: enabled && !isDisabled(record, this.settings.now()) ? UNCOUNTED : DISABLED };
    }
    this.proofs.revoke(attempt);
    if (checked.is === 'fault') return { record: EMPTY, verdict: UNCOUNTED };
    // The password has just changed. The answer counts as any other, so it needs its slots after all.
    const held = await this.reserver.reserve(attempt, true);
    return held.is === 'admitted' ? this.#settle(attempt, held, checked) : { record: EMPTY, verdict: held as Verdict };
  }
}

/** The verdict on an answer that went to two records. */
function stricter(first: Verdict, second: Verdict): Verdict {
  if (first.is !== 'counted' || second.is !== 'counted') {
    const order = ['refused', 'late', 'counted', 'uncounted'];
    return order.indexOf(second.is) < order.indexOf(first.is) ? second : first;
  }
  const disabled = first.disabled || second.disabled;
  const lockedUntil = disabled ? undefined : Math.max(first.lockedUntil ?? 0, second.lockedUntil ?? 0) || undefined;
  const worse: Counted = second.remaining < first.remaining ? second : first;
  return { ...worse, disabled, lockedUntil };
}

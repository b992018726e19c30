import type { EnabledFlag } from '../accounts/enabled-flag.js';
import { type Effect, type Held, NO_EFFECT, type OwnRecord, type Proof, settleAll } from '../budgets/table.js';
import { DISABLED, isDisabled } from '../policy/reserve.js';
import { UNCOUNTED } from '../policy/settle.js';
import type { Login } from '../recovery/device-tokens.js';
import type { Settings } from '../settings.js';
import type { BanReplication } from '../state/ban-replication.js';
import type { Admission, ProvenLogins } from './admit.js';
import { type Check, type Checked, checkTimedOut, type LoginAuthorizer, runCheck } from './check.js';
import type { ParsedAttempt } from './parse.js';
import type { AttemptReporter, Refused, Wrong } from './report.js';

/** A fault is not an outcome: it rejects. */
export type Outcome<T> = { readonly is: 'right'; readonly value: T; readonly login?: Login } | Wrong | Refused;

/** The steps of a login attempt, in order. */
export class AttemptRunner {
  constructor(
    private readonly settings: Settings,
    private readonly admission: Admission,
    private readonly proofs: ProvenLogins,
    private readonly authorizer: LoginAuthorizer,
    private readonly reporter: AttemptReporter,
    private readonly enabledFlag: EnabledFlag,
    private readonly replication: BanReplication,
  ) {}

  /** Refuse, if memory has the answer: a flood then costs no promise. `light`: the error will not be thrown. */
  refuseAtOnce(attempt: ParsedAttempt, light = false): Refused | undefined {
    const refusal = this.admission.refusalFromMemory(attempt);
    return refusal && this.reporter.refused(attempt, refusal, attempt.arrivedAt, light);
  }

  /** The other steps, for an attempt that `refuseAtOnce` let by. */
  async run<T>(attempt: ParsedAttempt, check: Check<T>): Promise<Outcome<T>> {
    const { reporter } = this;
    reporter.warnOfDeadEnds(attempt);

    // Reserve a slot in each budget, so that a burst cannot pass a limit.
    const held = await this.admission.admit(attempt);
    if (held.is === 'refused') return reporter.refused(attempt, held);
    const syncing = this.replication.sync(attempt.arrivedAt);

    // Check the password.
    const { target, record } = held.is === 'proven' ? held : ownRecordIn(held);
    const checked = await runCheck(check, attempt, target, this.settings);

    // Settle the slots.
    const effect = await (held.is === 'proven'
      ? this.#settleProven(attempt, held, checked)
      : this.#settle(attempt, held, checked));
    const { verdict, own, outage } = effect;
    if (syncing) await syncing;
    if (effect.saving) await effect.saving;

    // Report. A wrong answer that was counted makes its events, whatever the client is then told.
    if (checked.is === 'fault') throw reporter.faulted(own, checked.fault);
    const wrong = await reporter.counted(attempt, effect);
    if (outage && this.settings.onStoreError === 'deny') throw outage;
    if (verdict.is === 'late') throw checkTimedOut();
    if (verdict.is === 'refused') return reporter.refused(attempt, verdict);
    if (checked.is === 'wrong' || !own) return wrong;

    // The password is right. See whether its owner may log in.
    const deviceId = held.is === 'proven' ? held.device : own.claim?.lease.device;
    const device = attempt.tokens.find(({ id }) => id === deviceId);
    // The record from before the check, so that a password that was changed meanwhile earns no trusted device.
    const entry = await this.authorizer.authorize(attempt, target, { record, device }, checked);
    if (entry.is === 'refused') return reporter.refused(attempt, entry);
    return { is: 'right', value: checked.value, login: entry.login };
  }

  async #settle(attempt: ParsedAttempt, held: Held, { answer }: Checked<unknown>): Promise<Effect> {
    const { target, record, claim } = ownRecordIn(held);
    // Before the slots come free, so that the next in the queue finds it. One solution of a challenge buys one check.
    if (answer.is === 'right' && claim && !claim.challengePassed && claim.lease.until > this.settings.now()) {
      this.proofs.add(attempt, { target, record, device: claim.lease.device });
    }
    const effect = await settleAll(held.slots, answer);
    const { verdict, own } = effect;
    if (own && verdict.is === 'counted' && verdict.disabled) await this.enabledFlag.write(target.subject, own.record);
    return effect;
  }

  /** For an attempt that was checked without slots. */
  async #settleProven(attempt: ParsedAttempt, { target }: Proof, checked: Checked<unknown>): Promise<Effect> {
    if (checked.is === 'right') {
      const { enabled, record } = await this.enabledFlag.stateOf(target.subject);
      const verdict = enabled && !isDisabled(record, this.settings.now()) ? UNCOUNTED : DISABLED;
      return { verdict, own: { target, record } };
    }
    this.proofs.revoke(attempt);
    if (checked.is === 'fault') return NO_EFFECT;
    // The password has just changed. The answer counts as any other, so it needs its slots after all.
    const held = await this.admission.admit(attempt, true);
    if (held.is === 'held') return this.#settle(attempt, held, checked);
    return held.is === 'refused' ? { verdict: held } : NO_EFFECT;
  }
}

/** The name's budget applies to every attempt. */
function ownRecordIn({ slots }: Held): OwnRecord {
  return slots.find(({ own }) => own)?.own as OwnRecord;
}

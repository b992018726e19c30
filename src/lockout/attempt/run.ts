import type { EnabledFlag } from '../accounts/enabled-flag.js';
import type { Replication } from '../state/replication.js';
import type { Login, LoginAuthorizer } from './authorize.js';
import { type Check, checkTimedOut, type PasswordChecker } from './check.js';
import type { Limiters } from './limiters.js';
import type { ParsedAttempt } from './parse.js';
import type { AttemptReporter, Refused, Wrong } from './reporter.js';

/** A fault is not an outcome: it rejects. */
export type Outcome<T> = { readonly is: 'right'; readonly value: T; readonly login?: Login } | Wrong | Refused;

/** The whole of a login attempt: refuse, reserve, check, settle, report. */
export class AttemptRunner {
  constructor(
    private readonly limiters: Limiters,
    private readonly checker: PasswordChecker,
    private readonly enabledFlag: EnabledFlag,
    private readonly authorizer: LoginAuthorizer,
    private readonly reporter: AttemptReporter,
    private readonly replication: Replication,
  ) {}

  /** Refuse, if memory has the answer: a flood then costs no promise. `light`: the error will not be thrown. */
  refuseAtOnce(attempt: ParsedAttempt, light = false): Refused | undefined {
    const refusal = this.limiters.cachedRefusal(attempt);
    return refusal && this.reporter.refused(attempt, refusal, attempt.arrivedAt, light);
  }

  /** The other steps, for an attempt that `refuseAtOnce` let by. */
  async run<T>(attempt: ParsedAttempt, check: Check<T>): Promise<Outcome<T>> {
    const { limiters, reporter } = this;

    // Reserve a slot in each budget, so that a burst cannot pass the limit.
    const held = await limiters.reserve(attempt);
    if (held.is === 'refused') return reporter.refused(attempt, held);
    const syncing = this.replication.sync(attempt.arrivedAt);

    // Check the password.
    const checked = await this.checker.check(attempt, held, check);

    // Settle the slots. The caller hears of a fault, even if the store is down too.
    const settling = limiters.settle(attempt, held, checked.answer);
    if (checked.is === 'fault') {
      await settling.then(({ record }) => reporter.faulted(held, record)).catch(() => {});
      throw checked.fault;
    }
    const settled = await settling;
    const { verdict, record } = settled;
    if (verdict.is === 'disabled') await this.enabledFlag.write(held.target.subject, record);
    if (syncing) await syncing;

    // Report.
    if (verdict.is === 'late') throw checkTimedOut();
    if (verdict.is === 'refused') return reporter.refused(attempt, verdict);
    if (checked.is === 'wrong') return reporter.wrong(attempt, held, settled);
    const entry = await this.authorizer.authorize(attempt, held, record, checked.otherId);
    if (entry.is === 'refused') return reporter.refused(attempt, entry);
    return { is: 'right', value: checked.value, login: entry.login };
  }
}

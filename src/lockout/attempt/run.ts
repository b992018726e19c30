import type { BanReplication } from '../state/ban-replication.js';
import type { Login, LoginAuthorizer } from './authorize.js';
import { type Check, checkTimedOut, type PasswordChecker } from './check.js';
import type { ParsedAttempt } from './parse.js';
import type { AttemptReporter, Refused, Wrong } from './report.js';
import type { SlotReserver } from './reserve.js';
import type { SlotSettler } from './settle.js';

/** A fault is not an outcome: it rejects. */
export type Outcome<T> = { readonly is: 'right'; readonly value: T; readonly login?: Login } | Wrong | Refused;

/** The whole of a login attempt: refuse, reserve, check, settle, report. */
export class AttemptRunner {
  constructor(
    private readonly reserver: SlotReserver,
    private readonly checker: PasswordChecker,
    private readonly settler: SlotSettler,
    private readonly authorizer: LoginAuthorizer,
    private readonly reporter: AttemptReporter,
    private readonly replication: BanReplication,
  ) {}

  /** Refuse, if memory has the answer: a flood then costs no promise. `light`: the error will not be thrown. */
  refuseAtOnce(attempt: ParsedAttempt, light = false): Refused | undefined {
    const refusal = this.reserver.cachedRefusal(attempt);
    return refusal && this.reporter.refused(attempt, refusal, attempt.arrivedAt, light);
  }

  /** The other steps, for an attempt that `refuseAtOnce` let by. */
  async run<T>(attempt: ParsedAttempt, check: Check<T>): Promise<Outcome<T>> {
    const { reporter } = this;

    // Reserve a slot in each budget, so that a burst cannot pass a limit.
    const held = await this.reserver.reserve(attempt);
    if (held.is === 'refused') return reporter.refused(attempt, held);
    const syncing = this.replication.sync(attempt.arrivedAt);

    // Check the password.
    const checked = await this.checker.check(attempt, held.target, check);

    // Settle the slots.
    const settled = await this.settler.settle(attempt, held, checked);
    const { verdict, record, claim } = settled;
    if (syncing) await syncing;

    // Report. A wrong answer that was counted makes its events, whatever the client is then told.
    if (checked.is === 'fault') throw reporter.faulted(settled, checked.fault);
    const wrong = await reporter.counted(attempt, held.target, settled);
    if (settled.denied) throw settled.denied;
    if (verdict.is === 'late') throw checkTimedOut();
    if (verdict.is === 'refused') return reporter.refused(attempt, verdict);
    if (checked.is === 'wrong') return wrong;
    const device = held.is === 'proven' ? held.device : claim?.lease.device;
    const entry = await this.authorizer.authorize(attempt, held.target, { record, device }, checked);
    if (entry.is === 'refused') return reporter.refused(attempt, entry);
    return { is: 'right', value: checked.value, login: entry.login };
  }
}

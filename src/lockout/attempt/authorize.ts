import type { Emitter } from '../../events.js';
import type { Account } from '../../stores/accounts.js';
import type { Allowlist } from '../accounts/allowlist.js';
import type { EnabledFlag } from '../accounts/enabled-flag.js';
import type { AccountLookup, Subject } from '../accounts/lookup.js';
import { type LockRecord, scopeBudget } from '../policy/record.js';
import { DISABLED, isDisabled, type Refusal, refusalOf } from '../policy/reserve-and-settle.js';
import type { Settings } from '../settings.js';
import type { LockoutEvents } from '../types.js';
import type { Admitted } from './name-limiter.js';
import type { ParsedAttempt } from './parse.js';

/** Who got in. `device` is the trusted device that they came as. */
export type Login = { readonly subject: Subject; readonly record: LockRecord; readonly device?: string };

type Authorized = { readonly is: 'authorized'; readonly login?: Login };

const OFF_THE_LIST: Refusal = { is: 'refused', reason: 'allowlist' };

/** Decides whether a right password may log in. These questions come last, so that they tell a stranger nothing. */
export class LoginAuthorizer {
  constructor(
    private readonly settings: Settings,
    private readonly events: Emitter<LockoutEvents>,
    private readonly lookup: AccountLookup,
    private readonly enabledFlag: EnabledFlag,
    private readonly allowlist: Allowlist,
  ) {}

  /** `otherId`: the check vouched for this account, and not for the one that was counted. */
  authorize(
    attempt: ParsedAttempt,
    { target, reservation }: Admitted,
    record: LockRecord,
    otherId: Account['id'] | undefined,
  ): Promise<Authorized | Refusal> {
    if (otherId !== undefined) return this.#otherAccount(attempt, otherId);
    const login = { subject: target.subject, record, device: reservation?.claim.lease.device };
    return this.#ifListed(login, target.privileged);
  }

  async #ifListed(login: Login, privileged: boolean): Promise<Authorized | Refusal> {
    const listed = !this.settings.allowlistOnly || privileged || (await this.allowlist.has(login.subject.key));
    return listed ? { is: 'authorized', login } : OFF_THE_LIST;
  }

  async #otherAccount(attempt: ParsedAttempt, id: Account['id']): Promise<Authorized | Refusal> {
    this.events.warn(
      'ACCOUNT_MISMATCH',
      'verify returned another account than accounts.find gives for that name, so its failures are counted ' +
        'elsewhere. Make the two look up names in the same way (for prismaAccounts, see usernameFields).',
    );
    const subject = await this.lookup.findById(id);
    if (!subject) return this.settings.allowlistOnly ? OFF_THE_LIST : { is: 'authorized' };
    const { enabled, record } = await this.enabledFlag.stateOf(subject);
    const now = this.settings.now();
    if (!enabled || isDisabled(record, now)) return DISABLED;
    const refusal = attempt.limited ? refusalOf(record, scopeBudget(attempt.scope), now) : undefined;
    return refusal ?? this.#ifListed({ subject, record }, await this.lookup.isPrivileged(subject));
  }
}

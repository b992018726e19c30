import type { Emitter } from '../../events.js';
import type { Account } from '../../stores/accounts.js';
import type { Allowlist } from '../accounts/allowlist.js';
import type { EnabledFlag } from '../accounts/enabled-flag.js';
import type { AccountLookup, Subject } from '../accounts/lookup.js';
import type { Target } from '../budgets/budget.js';
import { LONGEST_NAME } from '../names.js';
import { type LockRecord, scopeBudget } from '../policy/record.js';
import { DISABLED, isDisabled, type Refusal, refusalForAll } from '../policy/reserve.js';
import type { Settings } from '../settings.js';
import type { LockoutEvents } from '../types.js';
import type { Right } from './check.js';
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

  async authorize(
    attempt: ParsedAttempt,
    { subject, privileged }: Target,
    state: Omit<Login, 'subject'>,
    { otherId, ownNames = [] }: Right<unknown>,
  ): Promise<Authorized | Refusal> {
    if (otherId !== undefined) return this.#otherAccount(attempt, otherId);
    // The user may have been found by another spelling, or by an email address.
    for (const name of ownNames) {
      if (!isName(name) || name === attempt.typed) continue;
      const own = await this.lookup.lookUp(name);
      if (own.key === subject.key) continue;
      if (isDisabled((await this.enabledFlag.stateOf(own)).record, this.settings.now())) return DISABLED;
    }
    return this.#ifListed({ subject, ...state }, privileged);
  }

  async #ifListed(login: Login, privileged: boolean): Promise<Authorized | Refusal> {
    const listed = !this.settings.allowlistOnly || privileged || (await this.allowlist.has(login.subject.key));
    return listed ? { is: 'authorized', login } : OFF_THE_LIST;
  }

  async #otherAccount(attempt: ParsedAttempt, id: Account['id']): Promise<Authorized | Refusal> {
    this.events.warn(
      'ACCOUNT_MISMATCH',
      'The check returned another account than accounts.find gives for that name, so its failures are counted ' +
        'elsewhere. Make the two look up names in the same way (for prismaAccounts, see usernameFields).',
    );
    const subject = await this.lookup.findById(id);
    if (!subject) return this.settings.allowlistOnly ? OFF_THE_LIST : { is: 'authorized' };
    const { enabled, record } = await this.enabledFlag.stateOf(subject);
    const now = this.settings.now();
    if (!enabled || isDisabled(record, now)) return DISABLED;
    const refusal =
      attempt.kind !== 'unlimited'
        ? refusalForAll(record, scopeBudget(attempt.scope), this.settings.rules, now)
        : undefined;
    return refusal ?? this.#ifListed({ subject, record }, await this.lookup.isPrivileged(subject));
  }
}

function isName(value: unknown): boolean {
  return typeof value === 'number' || (typeof value === 'string' && value.length <= LONGEST_NAME);
}

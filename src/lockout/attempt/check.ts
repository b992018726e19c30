import { LockoutError } from '../../errors.js';
import type { Emitter } from '../../events.js';
import type { Account } from '../../stores/accounts.js';
import { Deadlines } from '../../sync/deadlines.js';
import type { Allowlist } from '../accounts/allowlist.js';
import type { EnabledFlag } from '../accounts/enabled-flag.js';
import type { AccountLookup, Subject } from '../accounts/lookup.js';
import type { Target } from '../budgets/table.js';
import { digest, idKey, LONGEST_NAME } from '../names.js';
import { scopeBudget } from '../policy/record.js';
import { DISABLED, isDisabled, type Refusal, refusalForAll } from '../policy/reserve.js';
import { type Answer, VOID } from '../policy/settle.js';
import type { Login } from '../recovery/device-tokens.js';
import type { Settings } from '../settings.js';
import type { LockoutEvents } from '../types.js';
import { addressOf, type ParsedAttempt, secretsOf } from './parse.js';

type Result<T> = T | false | null | undefined;

export interface Check<T> {
  run(): Result<T> | PromiseLike<Result<T>>;
  /** With `accounts`: the account that a right answer is for, which may not be the one that was counted. */
  idOf(value: T, counted: Subject): Account['id'] | undefined;
  /** Without: the names that the user who was returned may be banned under. */
  namesOf(value: T): readonly unknown[];
  /** Asked after a wrong answer. `false`: it was no wrong password. */
  counts?(): boolean;
  /** Asked of a truthy result. `false`: it is passed on, but clears no failures. */
  proves?(value: T): boolean;
}

/** The check that `lockout.attempt` was given. */
export function checkOf<T>(
  run: Check<T>['run'],
  isFailure: ((error: unknown) => boolean) | undefined,
  lookup: AccountLookup,
  events: Emitter<LockoutEvents>,
): Check<T> {
  const judge = (value: Result<T>): Result<T> => (statusOf(value) === 401 ? false : value);
  const excuse = (error: unknown): false => {
    if (isFailure?.(error)) return false;
    throw error;
  };
  return {
    run() {
      try {
        const result = run();
        return isThenable<Result<T>>(result) ? Promise.resolve(result).then(judge, excuse) : judge(result);
      } catch (error) {
        return excuse(error);
      }
    },
    idOf: (value, counted) => lookup.idIfUser(value, counted),
    namesOf: (value) => [(value as { username?: unknown }).username],
    proves(value) {
      if (statusOf(value) < 400) return true;
      events.warn(
        'ERROR_RESPONSE',
        `The check returned a Response with status ${statusOf(value)}, which attempt() passes on and does not count. ` +
          'Only a 401 is a wrong password. If this one is too, have the check return false for it.',
      );
      return false;
    },
  };
}

function isThenable<T>(value: unknown): value is PromiseLike<T> {
  return typeof (value as PromiseLike<T> | undefined)?.then === 'function';
}

/** Of a Fetch `Response`, and else 0. By its tag, since frameworks bring classes of their own. */
function statusOf(value: unknown): number {
  const response = value as { [Symbol.toStringTag]?: string; status: number } | undefined;
  return response?.[Symbol.toStringTag] === 'Response' ? response.status : 0;
}

type Right<T> = {
  readonly is: 'right';
  readonly value: T;
  readonly otherId?: Account['id'];
  readonly ownNames?: readonly unknown[];
};

/** What a check gave, and the `answer` that this is to the policy. */
export type Checked<T> = { readonly answer: Answer } & (
  | Right<T>
  | { readonly is: 'wrong' }
  | { readonly is: 'fault'; readonly fault: unknown }
);

const EXEMPT: Answer = { is: 'exempt' };

export function checkTimedOut(): LockoutError {
  return new LockoutError('The check did not finish within attemptTimeout. Try again.', 'CHECK_TIMEOUT', 503);
}

const deadlines = new Deadlines();

/** Asks the application whether the client has passed a challenge, within `attemptTimeout`. */
export async function passesChallenge(ask: () => unknown, { attemptTimeout }: Settings): Promise<boolean> {
  const late = (): Error =>
    new LockoutError('The challenge was not checked within attemptTimeout. Try again.', 'CHECK_TIMEOUT', 503);
  return (await deadlines.race(Promise.resolve(ask()), attemptTimeout, late)) === true;
}

/** Runs the application's check of a password, within `attemptTimeout`. Never rejects. */
export async function runCheck<T>(
  check: Check<T>,
  attempt: ParsedAttempt,
  target: Target,
  settings: Settings,
): Promise<Checked<T>> {
  try {
    const result = check.run();
    const timed = attempt.kind !== 'unlimited' && isThenable(result);
    const value = (await (timed
      ? deadlines.race(result as PromiseLike<T>, settings.attemptTimeout, checkTimedOut)
      : result)) as T;
    if (!value)
      return { is: 'wrong', answer: check.counts?.() === false ? EXEMPT : wrongAnswer(attempt, target, settings) };
    const answer: Answer = check.proves?.(value) === false ? VOID : { is: 'right', from: sourceOf(attempt, settings) };
    if (!settings.accounts) return { is: 'right', value, answer, ownNames: check.namesOf(value) };
    const id = check.idOf(value, target.subject);
    // Knowing one account's password must not clear another's failures.
    const isOther = id !== undefined && idKey(id) !== target.subject.key;
    return isOther ? { is: 'right', value, otherId: id, answer: VOID } : { is: 'right', value, answer };
  } catch (fault) {
    return { is: 'fault', fault, answer: { is: 'fault' } };
  }
}

/** Without accounts, "Bob" and "bob" may be two people, and one's login must not clear guesses at the other. */
function sourceOf({ typed, name, ip }: ParsedAttempt, { accounts }: Settings): string {
  const spelling = accounts || typed === name ? '' : `#${digest(typed).slice(0, 24)}`;
  return (addressOf(ip) ?? '') + spelling;
}

function wrongAnswer(attempt: ParsedAttempt, { subject, privileged }: Target, settings: Settings): Answer {
  const { signer, ignoreRepeats, now } = settings;
  const secrets = ignoreRepeats && attempt.scope === undefined ? secretsOf(attempt) : undefined;
  const hashes = secrets && signer?.signWithEach(['repeat', subject.key, attempt.typed, ...secrets], 8);
  return { is: 'wrong', from: sourceOf(attempt, settings), at: now(), privileged, hashes };
}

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

import { LockoutError } from '../../errors.js';
import type { Account } from '../../stores/accounts.js';
import { Deadlines } from '../../sync/deadlines.js';
import type { Subject } from '../accounts/lookup.js';
import type { Target } from '../budgets/budget.js';
import { digest, idKey } from '../names.js';
import { type Answer, VOID } from '../policy/settle.js';
import type { Settings } from '../settings.js';
import { addressOf, type ParsedAttempt, secretsOf } from './parse.js';

export interface Check<T> {
  run(): T | false | null | undefined | PromiseLike<T | false | null | undefined>;
  /** With `accounts`: the account that a right answer is for, which may not be the one that was counted. */
  idOf(value: T, counted: Subject): Account['id'] | undefined;
  /** Without: the names that the user who was returned may be banned under. */
  namesOf(value: T): readonly unknown[];
  /** Asked after a wrong answer. `false`: it was no wrong password. */
  counts?(): boolean;
}

export type Right<T> = {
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

/** Runs the application's check of a password, within `attemptTimeout`. */
export class PasswordChecker {
  readonly #deadlines = new Deadlines();

  constructor(private readonly settings: Settings) {}

  /** Never rejects. */
  async check<T>(attempt: ParsedAttempt, target: Target, check: Check<T>): Promise<Checked<T>> {
    try {
      const result = check.run();
      const timed = attempt.kind !== 'unlimited' && typeof (result as PromiseLike<T>)?.then === 'function';
      const value = (await (timed
        ? this.#deadlines.race(result as PromiseLike<T>, this.settings.attemptTimeout, checkTimedOut)
        : result)) as T;
      if (!value)
        return { is: 'wrong', answer: check.counts?.() === false ? EXEMPT : this.#wrongAnswer(attempt, target) };
      const answer = { is: 'right', from: this.#sourceOf(attempt) } as const;
      if (!this.settings.accounts) return { is: 'right', value, answer, ownNames: check.namesOf(value) };
      const id = check.idOf(value, target.subject);
      // Knowing one account's password must not clear another's failures.
      const isOther = id !== undefined && idKey(id) !== target.subject.key;
      return isOther ? { is: 'right', value, otherId: id, answer: VOID } : { is: 'right', value, answer };
    } catch (fault) {
      return { is: 'fault', fault, answer: { is: 'fault' } };
    }
  }

  /** Without accounts, "Bob" and "bob" may be two people, and one's login must not clear guesses at the other. */
  #sourceOf({ typed, name, ip }: ParsedAttempt): string {
    const spelling = this.settings.accounts || typed === name ? '' : `#${digest(typed).slice(0, 24)}`;
    return (addressOf(ip) ?? '') + spelling;
  }

  #wrongAnswer(attempt: ParsedAttempt, { subject, privileged }: Target): Answer {
    const { signer, ignoreRepeats, now } = this.settings;
    const secrets = ignoreRepeats && attempt.scope === undefined ? secretsOf(attempt) : undefined;
    const hashes = secrets && signer?.signWithEach(['repeat', subject.key, attempt.typed, ...secrets], 8);
    return { is: 'wrong', from: this.#sourceOf(attempt), at: now(), privileged, hashes };
  }
}

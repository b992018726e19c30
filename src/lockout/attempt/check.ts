import { LockoutError } from '../../errors.js';
import type { Account } from '../../stores/accounts.js';
import { Deadlines } from '../../sync/deadlines.js';
import { digest, idKey } from '../names.js';
import type { Answer } from '../policy/reserve-and-settle.js';
import type { Settings } from '../settings.js';
import type { Admitted, Target } from './name-limiter.js';
import { addressOf, type ParsedAttempt } from './parse.js';

export interface Check<T> {
  run(): T | false | null | undefined | PromiseLike<T | false | null | undefined>;
  /** Names the account that a right answer is for, which may not be the one that was counted. */
  idOf?(value: T): Account['id'];
}

/** What a check gave, and the `answer` that this is to the policy. */
type Checked<T> = { readonly answer: Answer } & (
  | { readonly is: 'right'; readonly value: T; readonly otherId?: Account['id'] }
  | { readonly is: 'wrong' }
  | { readonly is: 'fault'; readonly fault: unknown }
);

export function checkTimedOut(): LockoutError {
  return new LockoutError('The check did not finish within attemptTimeout. Try again.', 'CHECK_TIMEOUT', 503);
}

/** Runs the application's check of a password, within `attemptTimeout`. */
export class PasswordChecker {
  readonly #deadlines = new Deadlines();

  constructor(private readonly settings: Settings) {}

  /** Never rejects. */
  async check<T>(attempt: ParsedAttempt, { target, reservation }: Admitted, check: Check<T>): Promise<Checked<T>> {
    try {
      const result = check.run();
      const timed = reservation && typeof (result as PromiseLike<T>)?.then === 'function';
      const value = (await (timed
        ? this.#deadlines.race(result as PromiseLike<T>, this.settings.attemptTimeout, checkTimedOut)
        : result)) as T;
      if (!value) return { is: 'wrong', answer: this.#wrongAnswer(attempt, target) };
      const id = check.idOf?.(value);
      // Knowing one account's password must not clear another's failures.
      return id !== undefined && idKey(id) !== target.subject.key
        ? { is: 'right', value, otherId: id, answer: { is: 'void' } }
        : { is: 'right', value, answer: { is: 'right', from: this.#sourceOf(attempt) } };
    } catch (fault) {
      return { is: 'fault', fault, answer: { is: 'fault' } };
    }
  }

  /** Without accounts, "Bob" and "bob" may be two people, and one's login must not clear guesses at the other. */
  #sourceOf(attempt: ParsedAttempt): string {
    const { typed, name } = attempt;
    const spelling = this.settings.accounts || typed === name ? '' : `#${digest(typed).slice(0, 24)}`;
    return (addressOf(attempt) ?? '') + spelling;
  }

  #wrongAnswer(attempt: ParsedAttempt, { subject, privileged }: Target): Answer {
    const { signer, ignoreRepeats, now } = this.settings;
    const { typed, password, scope } = attempt;
    const hashed = ignoreRepeats && scope === undefined && ['string', 'number', 'boolean'].includes(typeof password);
    const parts = hashed && ['repeat', subject.key, typed, typeof password, String(password)];
    const hashes = parts ? signer?.signWithEach(parts, 8) : undefined;
    return { is: 'wrong', from: this.#sourceOf(attempt), at: now(), privileged, hashes };
  }
}

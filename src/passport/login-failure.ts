import type { LockoutError } from '../errors.js';
import { markLoginFailed } from '../http/failed-login.js';
import type { PageHooks } from './page-hooks.js';

/** Why the Strategy failed a request. `until` is the end of a lock, on the lockout's clock. */
export type LoginFailure =
  | { readonly is: 'missing' }
  /** `exempt`: by `countFailure`, so that the firewall does not count it either. */
  | { readonly is: 'wrong'; readonly remaining?: number; readonly exempt?: boolean; readonly hooks: PageHooks }
  | { readonly is: 'refused'; readonly error: LockoutError; readonly until?: number };

const FAILURE = Symbol.for('passport-lockout.failure');

type Marked = { [FAILURE]?: LoginFailure };

/** Passport's `failWithError` drops the reason, so it travels on the request. */
export function markFailure(req: object, failure: LoginFailure): void {
  // In a chain of strategies, a later one's missing fields must not hide an earlier one's refusal.
  if ((req as Marked)[FAILURE]?.is !== 'refused' || failure.is === 'refused') (req as Marked)[FAILURE] = failure;
  if (failure.is !== 'wrong' || !failure.exempt) markLoginFailed(req, failure.is !== 'missing');
}

export function failureOf(req: object): LoginFailure | undefined {
  return (req as Marked)[FAILURE];
}

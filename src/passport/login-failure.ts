import type { LockoutError } from '../errors.js';
import { markLoginFailed, rawRequestOf } from '../http/failed-login.js';
import type { PageHooks } from './page-hooks.js';

/** Why the Strategy failed a request. `until` is the end of a lock, on the lockout's clock. */
export type LoginFailure =
  | { readonly is: 'missing' }
  /** `exempt`: by `countFailure`, so that the firewall does not count it either. */
  | { readonly is: 'wrong'; readonly remaining?: number; readonly exempt?: boolean }
  | { readonly is: 'refused'; readonly error: LockoutError; readonly until?: number };

const FAILURE = Symbol.for('passport-lockout.failure');

/** `req` is the request as the Strategy saw it: in Fastify and Koa, the wrapper that has the body. */
type FailureMark = { readonly failure: LoginFailure; readonly req: object; readonly hooks: PageHooks };
type Marked = { [FAILURE]?: FailureMark };

/** Passport's `failWithError` drops the reason, so it travels on the request. */
export function markFailure(req: object, failure: LoginFailure, hooks: PageHooks): void {
  const raw: Marked = rawRequestOf(req);
  // In a chain of strategies, a later one's missing fields must not hide an earlier one's refusal.
  if (raw[FAILURE]?.failure.is !== 'refused' || failure.is === 'refused') raw[FAILURE] = { failure, req, hooks };
  if (failure.is !== 'wrong' || !failure.exempt) markLoginFailed(req, failure.is !== 'missing');
}

export function failureMarkOf(req: object): FailureMark | undefined {
  return (rawRequestOf(req) as Marked)[FAILURE];
}

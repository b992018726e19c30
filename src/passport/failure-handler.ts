import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ErrorRequestHandler, Request } from 'express';
import { AccountDisabledError, BadCredentialsError, LockoutError, RateLimitedError } from '../errors.js';
import { markFailed } from '../http/failed-login.js';
import { type RefusalDetails, setRefusalCookie } from '../http/refusal-cookie.js';
import { redirect } from '../http/response.js';
import { badOption, checkKeys } from '../options/check.js';
import { prefersJson, sendProblem, varyByAccept } from './failure-reply.js';
import { failureMarkOf, type LoginFailure } from './login-failure.js';

type Target = string | ((req: Request, error: LockoutError) => string);

export interface FailureHandlerOptions {
  /** For a wrong password, and for missing credentials. Default: `/login-failure`. */
  loginFailureUrl?: Target;
  /** Default: `/login-disabled`. */
  loginDisabledUrl?: Target;
  /** For the attempt that reaches the limit, and those during a lock, a cap or a challenge. Default: `/login-rate-limited`. */
  loginRateLimitedUrl?: Target;
}

const DEFAULTS = {
  loginFailureUrl: '/login-failure',
  loginDisabledUrl: '/login-disabled',
  loginRateLimitedUrl: '/login-rate-limited',
};

/**
 * Express error middleware, to follow `passport.authenticate` with `failWithError: true`. It sends each kind of
 * failed login to its own page, or answers a client that prefers JSON with an RFC 9457 body. Other errors pass on.
 */
export function failureHandler(options?: FailureHandlerOptions): ErrorRequestHandler;
/** The same without Express: `failureHandler<IncomingMessage>()` takes the request and response of `node:http`. */
export function failureHandler<Req extends IncomingMessage>(
  options?: { [Option in keyof FailureHandlerOptions]?: string | ((req: Req, error: LockoutError) => string) },
): (error: unknown, req: Req, res: ServerResponse, next: (error?: unknown) => void) => void;
export function failureHandler(options: FailureHandlerOptions = {}) {
  checkKeys('failureHandler', options, Object.keys(DEFAULTS));
  const target = (option: keyof typeof DEFAULTS): Target => {
    const url = options[option] ?? DEFAULTS[option];
    if (typeof url === 'function' || (typeof url === 'string' && url !== '')) return url;
    throw badOption(`failureHandler: ${option}`, 'a URL, or a function that gives one', url);
  };
  const failureUrl = target('loginFailureUrl');
  const disabledUrl = target('loginDisabledUrl');
  const rateLimitedUrl = target('loginRateLimitedUrl');

  return (thrown: unknown, req: Request, res: ServerResponse, next: (error?: unknown) => void) => {
    const mark = failureMarkOf(req);
    const error = failedLogin(thrown, mark?.failure);
    if (!error || res.headersSent) return next(thrown);
    if (!mark) markFailed(req);
    const limited = error instanceof RateLimitedError ? error : undefined;
    // Not from the error, which may be one that verify made.
    const wrong = error instanceof BadCredentialsError && mark?.failure.is === 'wrong' ? mark.failure : undefined;
    const remaining = mark?.hooks.showRemaining ? wrong?.remaining : undefined;
    if (limited?.retryAfter !== undefined) res.setHeader('Retry-After', String(limited.retryAfter));
    res.setHeader('Cache-Control', 'no-store');
    varyByAccept(res);
    if (prefersJson(req)) return sendProblem(res, error, remaining);

    let url = failureUrl;
    if (limited) {
      url = rateLimitedUrl;
      setRefusalCookie(req, res, refusalDetails(limited, mark?.failure));
    } else if (error instanceof AccountDisabledError) url = disabledUrl;
    else mark?.hooks.prepareRetry?.(mark.req, res, remaining);
    redirect(res, typeof url === 'function' ? url(req, error) : url);
  };
}

/** The failed login that `thrown` stands for, if it does. A 5xx is a fault, and never passes for one. */
function failedLogin(thrown: unknown, failure: LoginFailure | undefined): LockoutError | undefined {
  if (thrown instanceof LockoutError) return thrown.status < 500 ? thrown : undefined;
  if (!failure || !isPassportFailure(thrown)) return undefined;
  if (failure.is === 'refused') return failure.error;
  if (failure.is === 'wrong') return new BadCredentialsError(undefined, failure);
  return new LockoutError('Give a username and a password, each as text.', 'MISSING_CREDENTIALS', 400);
}

/** Passport builds its error with `arguments.callee`, which throws once it is bundled into an ES module. */
function isPassportFailure(thrown: unknown): boolean {
  if (thrown instanceof TypeError) return thrown.message.includes("'callee'");
  return (thrown as Error | undefined)?.name === 'AuthenticationError';
}

function refusalDetails(error: RateLimitedError, failure: LoginFailure | undefined): RefusalDetails {
  if (error.disabled || error.capped) return { reason: error.disabled ? 'disabled' : 'capped' };
  const reason = error.challenge && 'challenge';
  if (reason && error.retryAfter === undefined) return { reason };
  const known = failure?.is === 'refused' && failure.error === error ? failure.until : undefined;
  return { reason, until: known ?? Date.now() + (error.retryAfter ?? 0) * 1000 };
}

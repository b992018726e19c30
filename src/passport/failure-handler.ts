import { STATUS_CODES } from 'node:http';
import type { ErrorRequestHandler, Request, Response } from 'express';
import { AccountDisabledError, BadCredentialsError, LockoutError, RateLimitedError } from '../errors.js';
import { markFailed } from '../http/failed-login.js';
import { setRefusalCookie } from '../http/refusal-cookie.js';
import { badOption, checkKeys } from '../options/check.js';
import { failureOf, type LoginFailure } from './login-failure.js';

type Target = string | ((req: Request, error: LockoutError) => string);

export interface FailureHandlerOptions {
  /** For a wrong password, and for missing credentials. Default: `/login-failure`. */
  loginFailureUrl?: Target;
  /** Default: `/login-disabled`. */
  loginDisabledUrl?: Target;
  /** For the attempt that reaches the limit, and those during a timed lock. Default: `/login-rate-limited`. */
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
export function failureHandler(options: FailureHandlerOptions = {}): ErrorRequestHandler {
  checkKeys('failureHandler', options, Object.keys(DEFAULTS));
  const target = (option: keyof typeof DEFAULTS): Target => {
    const url = options[option] ?? DEFAULTS[option];
    if (typeof url === 'function' || (typeof url === 'string' && url !== '')) return url;
    throw badOption(`failureHandler: ${option}`, 'a URL, or a function that gives one', url);
  };
  const failureUrl = target('loginFailureUrl');
  const disabledUrl = target('loginDisabledUrl');
  const rateLimitedUrl = target('loginRateLimitedUrl');

  return (thrown, req, res, next) => {
    const failure = failureOf(req);
    const error = failedLogin(thrown, failure);
    if (!error || res.headersSent) return next(thrown);
    if (!failure) markFailed(req);
    const limited = error instanceof RateLimitedError ? error : undefined;
    if (limited?.retryAfter !== undefined) res.set('Retry-After', String(limited.retryAfter));
    res.vary('Accept').set('Cache-Control', 'no-store');
    const preferred = req.accepts(['html', 'json', 'application/problem+json']);
    if (preferred && preferred !== 'html') return sendProblem(res, error);

    if (limited) {
      const known = failure?.is === 'refused' && failure.error === error ? failure.until : undefined;
      const until = known ?? Date.now() + (limited.retryAfter ?? 0) * 1000;
      setRefusalCookie(req, res, limited.disabled ? { disabled: true } : { until });
    }
    const url = limited ? rateLimitedUrl : error instanceof AccountDisabledError ? disabledUrl : failureUrl;
    res.redirect(typeof url === 'function' ? url(req, error) : url);
  };
}

/** The failed login that `thrown` stands for, if it does. A 5xx is a fault, and never passes for one. */
function failedLogin(thrown: unknown, failure: LoginFailure | undefined): LockoutError | undefined {
  if (thrown instanceof LockoutError) return thrown.status < 500 ? thrown : undefined;
  if (!failure || (thrown as Error | undefined)?.name !== 'AuthenticationError') return undefined;
  if (failure.is === 'refused') return failure.error;
  if (failure.is === 'wrong') return new BadCredentialsError(undefined, failure);
  return new LockoutError('Give a username and a password, each as text.', 'MISSING_CREDENTIALS', 400);
}

function sendProblem(res: Response, error: LockoutError): void {
  const { status, code, message: detail } = error;
  const limits = error instanceof RateLimitedError && { disabled: error.disabled, retryAfter: error.retryAfter };
  const problem = { type: 'about:blank', title: STATUS_CODES[status], status, detail, code, ...limits };
  res.status(status).type('application/problem+json').send(JSON.stringify(problem));
}

import { AccountDisabledError, BadCredentialsError, LockoutError, RateLimitedError } from '../errors.js';
import { type Cookie, readCookie } from '../http/cookies.js';
import { type Exchange, formatOf } from '../http/exchange.js';
import { problemReply, type Reply, redirectReply, withAdditions } from '../http/reply.js';
import { badOption } from '../options/check.js';
import { MINUTE, SECOND } from '../options/duration.js';
import type { Login, LoginOutcome } from './login.js';

type Target = string | ((req: never, error: LockoutError) => string);

export const FAILURE_URLS = {
  loginFailureUrl: '/login-failure',
  loginDisabledUrl: '/login-disabled',
  loginRateLimitedUrl: '/login-rate-limited',
};

/** Where each kind of failed login is sent. */
export type FailureUrls = Record<keyof typeof FAILURE_URLS, Target>;

/** What the rate-limited page is to say. `until` is on the lockout's clock. */
interface RefusalDetails {
  reason?: 'disabled' | 'capped' | 'challenge' | undefined;
  until?: number | undefined;
}

const REFUSAL_COOKIE = 'lockout_refusal';

/** `owner` begins error messages, as in `failureHandler`. */
export function checkFailureUrls(owner: string, options: Partial<FailureUrls>): FailureUrls {
  const urls: FailureUrls = { ...FAILURE_URLS };
  for (const option of Object.keys(urls) as (keyof FailureUrls)[]) {
    const url = options[option] ?? urls[option];
    if (typeof url === 'function' || (typeof url === 'string' && url !== '')) urls[option] = url;
    else throw badOption(`${owner}: ${option}`, 'a URL, or a function that gives one', url);
  }
  return urls;
}

/** The error that a failed login stands for. */
export function errorOf(outcome: LoginOutcome): LockoutError {
  if (outcome.is === 'refused') return outcome.error;
  if (outcome.is === 'wrong') return new BadCredentialsError(undefined, outcome);
  return new LockoutError('Give a username and a password, each as text.', 'MISSING_CREDENTIALS', 400);
}

/** The answer to a failed login: a redirect to the right page or, for a client that prefers JSON, a problem. */
export function failureReply(exchange: Exchange<Login>, error: LockoutError, urls: FailureUrls): Reply {
  const { login } = exchange;
  const limited = error instanceof RateLimitedError ? error : undefined;
  // Not from the error, which may be one that verify made.
  const wrong = error instanceof BadCredentialsError && login?.outcome.is === 'wrong' ? login.outcome : undefined;
  const pages = login?.form.flow.pages;
  const remaining = pages?.showRemaining ? wrong?.remaining : undefined;
  const { disabled, retryAfter, capped, challenge, confirmDevice } = limited ?? {};
  const headers = { Vary: 'Accept', ...(retryAfter !== undefined && { 'Retry-After': String(retryAfter) }) };

  if (formatOf(exchange) === 'json') {
    const { status, code, message: detail } = error;
    const problem = {
      type: 'about:blank',
      status,
      detail,
      code,
      disabled,
      retryAfter,
      capped,
      challenge,
      confirmDevice,
      remaining,
    };
    return withAdditions(problemReply(problem), { headers });
  }

  const redirect = (url: Target, cookie?: Cookie): Reply =>
    withAdditions(redirectReply(typeof url === 'function' ? url(exchange.req as never, error) : url), {
      headers,
      cookies: cookie && [cookie],
    });
  if (limited) return redirect(urls.loginRateLimitedUrl, refusalCookie(refusalDetails(limited, login?.outcome)));
  if (error instanceof AccountDisabledError) return redirect(urls.loginDisabledUrl);
  return redirect(urls.loginFailureUrl, login && pages?.retryCookie(login.exchange, remaining));
}

function refusalDetails(error: RateLimitedError, outcome: LoginOutcome | undefined): RefusalDetails {
  if (error.disabled || error.capped) return { reason: error.disabled ? 'disabled' : 'capped' };
  const reason = error.challenge && 'challenge';
  if (reason && error.retryAfter === undefined) return { reason };
  const known = outcome?.is === 'refused' && outcome.error === error ? outcome.until : undefined;
  return { reason, until: known ?? Date.now() + (error.retryAfter ?? 0) * SECOND };
}

/**
 * Carries a refusal across the redirect. A session would cost a write for each refusal, and a query would let a link
 * put words on the page. The cookie needs no signature: whoever changes it misleads only themselves.
 */
function refusalCookie({ reason, until }: RefusalDetails): Cookie {
  return { name: REFUSAL_COOKIE, value: `${reason ?? ''}${until ?? ''}`, maxAge: 10 * MINUTE };
}

export function readRefusalCookie(exchange: Exchange): RefusalDetails {
  const value = readCookie(exchange, REFUSAL_COOKIE) ?? '';
  const [, reason, until] = /^(disabled|capped|challenge)?(\d{1,15})?$/.exec(value) ?? [];
  return { reason: reason as RefusalDetails['reason'], until: until ? Number(until) : undefined };
}

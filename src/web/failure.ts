import { AccountDisabledError, BadCredentialsError, LockoutError, RateLimitedError } from '../errors.js';
import { type Exchange, formatOf } from '../http/exchange.js';
import { type Problem, problemReply, type Reply, redirectReply, withAdditions } from '../http/reply.js';
import { badOption, checkBoolean } from '../options/check.js';
import { SECOND } from '../options/duration.js';
import type { Login, LoginOutcome } from './login.js';
import { type RefusalDetails, refusalCookie, retryCookie } from './retry.js';

type Target = string | ((req: never, error: LockoutError) => string);

const FAILURE_URLS = {
  loginFailureUrl: '/login-failure',
  loginDisabledUrl: '/login-disabled',
  loginRateLimitedUrl: '/login-rate-limited',
};

type FailureUrls = Record<keyof typeof FAILURE_URLS, Target>;

/** Where each kind of failed login is sent, unless it is answered in JSON. */
export type FailureSettings = FailureUrls & { json: boolean };

export const FAILURE_OPTIONS = [...Object.keys(FAILURE_URLS), 'json'];

/** `owner` begins error messages, as in `failureHandler`. The pages are under `basePath`. */
export function checkFailureOptions(owner: string, options: Partial<FailureSettings>, basePath = ''): FailureSettings {
  const settings: FailureSettings = { ...FAILURE_URLS, json: checkBoolean(`${owner}: json`, options.json ?? false) };
  for (const option of Object.keys(FAILURE_URLS) as (keyof FailureUrls)[]) {
    const url = options[option] ?? basePath + FAILURE_URLS[option];
    if (typeof url === 'function' || (typeof url === 'string' && url !== '')) settings[option] = url;
    else throw badOption(`${owner}: ${option}`, 'a URL, or a function that gives one', url);
  }
  return settings;
}

/** The error that a failed login stands for. */
export function errorOf(outcome: LoginOutcome): LockoutError {
  if (outcome.is === 'refused') return outcome.error;
  if (outcome.is === 'wrong') return new BadCredentialsError(undefined, outcome);
  return new LockoutError('Give a username and a password, each as text.', 'MISSING_CREDENTIALS', 400);
}

/** The answer to a failed login: a redirect to the right page, or a problem in JSON. */
export function failureReply(
  exchange: Exchange<Login>,
  error: LockoutError,
  settings: FailureSettings,
): Reply | Promise<Reply> {
  const { login } = exchange;
  const limited = error instanceof RateLimitedError ? error : undefined;
  const retryAfter = limited?.retryAfter;
  const headers = { Vary: 'Accept', ...(retryAfter !== undefined && { 'Retry-After': String(retryAfter) }) };

  if (settings.json || (login ? login.form.flow.answersJson(exchange) : formatOf(exchange) === 'json')) {
    const reply = (problem: Problem): Reply => withAdditions(problemReply(problem), { headers });
    const problem = failureProblem(exchange, error);
    return problem instanceof Promise ? problem.then(reply) : reply(problem);
  }

  // The login has set the same, unless it lacked its fields or its request had no link to the response.
  const retry = login?.retry ? [retryCookie(login.retry)] : [];
  const refusal = limited ? [refusalCookie(refusalDetails(limited, login?.outcome), retryAfter)] : [];
  const otherUrl = error instanceof AccountDisabledError ? settings.loginDisabledUrl : settings.loginFailureUrl;
  const url = limited ? settings.loginRateLimitedUrl : otherUrl;
  const reply = redirectReply(typeof url === 'function' ? url(exchange.req as never, error) : url);
  return withAdditions(reply, { headers, cookies: [...retry, ...refusal] });
}

/** A failed login in JSON. It gives no promise unless a challenge has to be made. */
export function failureProblem(exchange: Exchange<Login>, error: LockoutError): Problem | Promise<Problem> {
  const { login } = exchange;
  const { outcome, form } = login ?? {};
  const pages = form?.flow.pages;
  const { status, code, message: detail } = error;
  const limited: Partial<RateLimitedError> = error instanceof RateLimitedError ? error : {};
  const { disabled, retryAfter, capped, challenge, confirmDevice } = limited;
  // Not from the error, which may be one that verify made.
  const wrong = error instanceof BadCredentialsError && outcome?.is === 'wrong' ? outcome : undefined;
  const problem = {
    ...{ type: 'about:blank', status, detail, code, disabled, retryAfter, capped, challenge, confirmDevice },
    remaining: pages?.showRemaining ? wrong?.remaining : undefined,
    unlockUrl:
      outcome?.is === 'refused' && outcome.linkHelps ? pages?.unlockUrl(login?.exchange ?? exchange) : undefined,
  };
  if (!challenge || !login || !pages?.challenge) return problem;
  return pages.challenge.asJson(login.exchange).then(
    (widget) => ({ ...problem, widget }),
    (cause) => {
      const message = `A widget could not be made: ${JSON.stringify(String(cause))}`;
      login.form.flow.internals.events.warn('CHALLENGE_FAILED', message);
      return problem;
    },
  );
}

function refusalDetails(error: RateLimitedError, outcome: LoginOutcome | undefined): RefusalDetails {
  if (error.confirmDevice) return { reason: 'confirm' };
  if (error.disabled || error.capped) return { reason: error.disabled ? 'disabled' : 'capped' };
  const known = outcome?.is === 'refused' && outcome.error === error ? outcome : undefined;
  const reason = error.challenge ? 'challenge' : known?.atLeast ? 'earliest' : undefined;
  if (error.challenge && error.retryAfter === undefined) return { reason };
  return { reason, until: known?.until ?? Date.now() + (error.retryAfter ?? 0) * SECOND };
}

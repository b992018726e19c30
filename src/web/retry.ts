import { type Cookie, clearCookies, readCookie } from '../http/cookies.js';
import { type Exchange, headerOf, rawQueryOf } from '../http/exchange.js';
import { HOUR, MINUTE } from '../options/duration.js';

// What a failed login leaves for the pages that follow it. A session would cost a write for each failure, and a query
// would let a link put words on a page. The cookies need no signature: whoever changes them misleads only themselves.

/** What the next form needs to know of the login that failed. */
export interface RetryDetails {
  /** As it was typed. */
  username?: string | undefined;
  /** That of the login's URL, without the `?`. */
  query?: string | undefined;
  /** The path that its form was posted to. Absent if the failure page could not post the same form. */
  action?: string | undefined;
  /** The form's token, for pages that are mounted in front of the CSRF middleware. */
  csrf?: string | undefined;
  remaining?: number | undefined;
  /** The next login is likely to need a challenge. */
  challenged?: boolean | undefined;
  /** Under `conceal`, where any failure may be a refusal. */
  concealed?: boolean | undefined;
}

/** What the rate-limited page is to say. `until` is on the lockout's clock, and `'earliest'` says that it may not be all. */
export interface RefusalDetails {
  reason?: 'disabled' | 'capped' | 'challenge' | 'confirm' | 'earliest' | undefined;
  until?: number | undefined;
}

const RETRY_COOKIE = 'lockout_retry';
const REFUSAL_COOKIE = 'lockout_refusal';
/** As it is sent. A proxy may allow a reply only 4 KB for all its headers. */
const MAX_COOKIE_BYTES = 2500;
/** What a cookie that is too large does without, one after the other. */
const DISPENSABLE = [['action', 'csrf'], ['query'], ['username']];

/** The request's form, if it has the `required` fields and no others but the CSRF token and those that are `optional`. */
export function repeatableForm(
  exchange: Exchange,
  required: string[],
  optional: (name: string) => boolean,
): RetryDetails {
  const { _csrf: csrf = '', ...body } = exchange.body ?? {};
  const names = Object.keys(body).filter((name) => !optional(name));
  const same = names.length === required.length && required.every((name) => names.includes(name));
  const isForm =
    exchange.method === 'POST' && headerOf(exchange, 'content-type')?.startsWith('application/x-www-form-urlencoded');
  return same && isForm && typeof csrf === 'string' ? { action: exchange.fullTarget.split('?')[0], csrf } : {};
}

/** It outlasts an unlock link, so that the name and the query are still there when the link is opened. */
export function retryCookie(details: RetryDetails): Cookie {
  const fields = new URLSearchParams(Object.entries(details).filter(([, value]) => value));
  for (const names of DISPENSABLE) {
    if (encodeURIComponent(String(fields)).length > MAX_COOKIE_BYTES) for (const name of names) fields.delete(name);
  }
  return { name: RETRY_COOKIE, value: String(fields), maxAge: 2 * HOUR };
}

export function readRetryCookie(exchange: Exchange): RetryDetails {
  const fields = new URLSearchParams(readCookie(exchange, RETRY_COOKIE));
  const remaining = fields.get('remaining') ?? '';
  return {
    username: fields.get('username') ?? undefined,
    query: rawQueryOf(`?${fields.get('query') ?? ''}`, []),
    action: fields.get('action') ?? undefined,
    csrf: fields.get('csrf') ?? undefined,
    remaining: /^\d{1,9}$/.test(remaining) ? Number(remaining) : undefined,
    challenged: fields.has('challenged'),
    concealed: fields.has('concealed'),
  };
}

/** It lasts ten minutes longer than the wait that it tells of. */
export function refusalCookie({ reason, until }: RefusalDetails, retryAfter = 0): Cookie {
  return { name: REFUSAL_COOKIE, value: `${reason ?? ''}${until ?? ''}`, maxAge: retryAfter * 1000 + 10 * MINUTE };
}

export function readRefusalCookie(exchange: Exchange): RefusalDetails {
  const value = readCookie(exchange, REFUSAL_COOKIE) ?? '';
  const [, reason, until] = /^(disabled|capped|challenge|confirm|earliest)?(\d{1,15})?$/.exec(value) ?? [];
  return { reason: reason as RefusalDetails['reason'], until: until ? Number(until) : undefined };
}

/** For when a password has been checked, or a link used: what the last refusal said no longer holds. */
export function forgetRefusal(exchange: Exchange): Cookie[] {
  return clearCookies(exchange, REFUSAL_COOKIE);
}

export function forgetFailures(exchange: Exchange): Cookie[] {
  return clearCookies(exchange, RETRY_COOKIE, REFUSAL_COOKIE);
}

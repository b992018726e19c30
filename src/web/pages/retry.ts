import { type Cookie, readCookie } from '../../http/cookies.js';
import { type Exchange, headerOf } from '../../http/exchange.js';
import { MINUTE } from '../../options/duration.js';

/** What the failure page needs to know of the login that failed. */
interface RetryDetails {
  /** Where its form was posted. Absent if the page could not post the same form. */
  action?: string | undefined;
  /** The form's token, for pages that are mounted in front of the CSRF middleware. */
  csrf?: string | undefined;
  remaining?: number | undefined;
  /** It came with a solution, so the next one is likely to need one too. */
  challenged?: boolean | undefined;
}

const COOKIE = 'lockout_retry';
const MAX_TEXT = 512;

/** The request's form, if it has the `required` fields and no others but `optional` and the CSRF token. */
export function repeatableForm(exchange: Exchange, required: string[], optional: string | undefined): RetryDetails {
  const { _csrf: csrf = '', ...body } = exchange.body ?? {};
  const action = exchange.fullTarget;
  const names = Object.keys(body).filter((name) => name !== optional);
  const same = names.length === required.length && required.every((name) => names.includes(name));
  const isForm =
    exchange.method === 'POST' && headerOf(exchange, 'content-type')?.startsWith('application/x-www-form-urlencoded');
  return same && isForm && typeof csrf === 'string' && action.length + csrf.length <= MAX_TEXT ? { action, csrf } : {};
}

export function retryCookie(details: RetryDetails): Cookie {
  const given = Object.entries(details).filter(([, value]) => value);
  return { name: COOKIE, value: String(new URLSearchParams(given)), maxAge: 10 * MINUTE };
}

export function readRetryCookie(exchange: Exchange, loginUrl: string): RetryDetails {
  const fields = new URLSearchParams(readCookie(exchange, COOKIE));
  const remaining = fields.get('remaining') ?? '';
  return {
    action: within(loginUrl, fields.get('action')),
    csrf: fields.get('csrf') ?? undefined,
    remaining: /^\d{1,9}$/.test(remaining) ? Number(remaining) : undefined,
    challenged: fields.has('challenged'),
  };
}

/** A sibling subdomain can plant a cookie, and must not choose where a password goes: only to `loginUrl` or below. */
function within(loginUrl: string, action: string | null): string | undefined {
  const login = URL.parse(loginUrl, 'http://own');
  const url = action ? URL.parse(action, 'http://own') : null;
  if (!login || url?.origin !== login.origin || url.origin !== 'http://own' || url.pathname.startsWith('//')) return;
  const below = url.pathname.startsWith(`${login.pathname}/`) && /^[\w/-]+$/.test(url.pathname);
  return url.pathname === login.pathname || below ? url.pathname + url.search : undefined;
}

import { MINUTE } from '../options/duration.js';
import { addCookie, readCookie } from './cookies.js';
import type { HeaderSink } from './response.js';

/** What the rate-limited page is to say. `until` is on the lockout's clock. */
export interface RefusalDetails {
  reason?: 'disabled' | 'capped' | 'challenge' | undefined;
  until?: number | undefined;
}

const COOKIE = 'lockout_refusal';

/**
 * Carries a refusal across the redirect. A session would cost a write for each refusal, and a query would let a link
 * put words on the page. The cookie needs no signature: whoever changes it misleads only themselves.
 */
export function setRefusalCookie(req: object, res: HeaderSink, { reason, until }: RefusalDetails): void {
  addCookie(req, res, COOKIE, `${reason ?? ''}${until ?? ''}`, 10 * MINUTE);
}

export function readRefusalCookie(req: object): RefusalDetails {
  const [, reason, until] = /^(disabled|capped|challenge)?(\d{1,15})?$/.exec(readCookie(req, COOKIE) ?? '') ?? [];
  return { reason: reason as RefusalDetails['reason'], until: until ? Number(until) : undefined };
}

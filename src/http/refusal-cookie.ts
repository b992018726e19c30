import { MINUTE } from '../options/duration.js';
import { addCookie, readCookie } from './cookies.js';
import type { HeaderSink } from './response.js';

/** What the rate-limited page is to say. `until` is on the lockout's clock. */
export type RefusalDetails = { disabled: true } | { until: number };

const COOKIE = 'lockout_refusal';

/**
 * Carries a refusal across the redirect. A session would cost a write for each refusal, and a query would let a link
 * put words on the page. The cookie needs no signature: whoever changes it misleads only themselves.
 */
export function setRefusalCookie(req: object, res: HeaderSink, refusal: RefusalDetails): void {
  addCookie(req, res, COOKIE, 'until' in refusal ? String(refusal.until) : 'disabled', 10 * MINUTE);
}

export function readRefusalCookie(req: object): RefusalDetails | undefined {
  const value = readCookie(req, COOKIE) ?? '';
  if (value === 'disabled') return { disabled: true };
  return /^\d{1,15}$/.test(value) ? { until: Number(value) } : undefined;
}

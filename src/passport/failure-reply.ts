import type { IncomingMessage, ServerResponse } from 'node:http';
import { type LockoutError, RateLimitedError } from '../errors.js';

/** Express weighs the whole header. Elsewhere, it is a client that names JSON and not HTML. */
export function prefersJson(req: IncomingMessage & { accepts?(types: string[]): string | false }): boolean {
  if (req.accepts) return (req.accepts(['html', 'json', 'application/problem+json']) || 'html') !== 'html';
  const accept = req.headers.accept ?? '';
  return /application\/(problem\+)?json/i.test(accept) && !/text\/html/i.test(accept);
}

export function varyByAccept(res: ServerResponse): void {
  const vary = String(res.getHeader('Vary') ?? '');
  if (!/(^|,)\s*(accept|\*)\s*(,|$)/i.test(vary)) res.setHeader('Vary', vary ? `${vary}, Accept` : 'Accept');
}

/** Ends the response with an RFC 9457 body. */
export function sendProblem(res: ServerResponse, error: LockoutError, remaining: number | undefined): void {
  const { status, code, message: detail } = error;
  const { disabled, retryAfter, capped, challenge } =
    error instanceof RateLimitedError ? error : ({} as Partial<RateLimitedError>);
  // Not at the top, where loading node:http would slow the root import by a tenth.
  const { STATUS_CODES } = require('node:http') as typeof import('node:http');
  const problem = { type: 'about:blank', title: STATUS_CODES[status], status, detail, code };
  const body = JSON.stringify({ ...problem, disabled, retryAfter, capped, challenge, remaining });
  res.statusCode = status;
  res.setHeader('Content-Type', 'application/problem+json; charset=utf-8');
  res.end(body);
}

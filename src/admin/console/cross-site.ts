import type { Request } from 'express';
import { LockoutError } from '../../errors.js';

/**
 * Throws unless a change is known to come from the console's own origin, or from a program. A sibling subdomain
 * is another origin. A request that names no origin may be an old browser's, so it passes only as JSON, which no
 * page can send to another origin unannounced.
 */
export function refuseCrossSite(req: Request, isJson: boolean): void {
  const { origin, 'sec-fetch-site': site } = req.headers;
  const own = site ? site === 'same-origin' : origin ? origin === ownOrigin(req) : isJson;
  if (own) return;
  throw new LockoutError(
    'This change was refused, as it is not known to come from the console. Use its own forms in a current ' +
      'browser, or send application/json to the API. A proxy must pass on the Host header and the protocol.',
    'CROSS_SITE',
    403,
  );
}

function ownOrigin(req: Request): string | undefined {
  // Express 4 has no `req.host` with the port in it.
  const trusted = req.app.get('trust proxy fn')?.(req.socket.remoteAddress, 0);
  const host = (trusted && req.get('X-Forwarded-Host')?.split(',')[0]?.trim()) || req.headers.host;
  const url = `${req.protocol}://${host}`;
  return /^https?:/.test(url) && URL.canParse(url) ? new URL(url).origin : undefined;
}

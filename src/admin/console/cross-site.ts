import type { IncomingMessage } from 'node:http';
import type { TLSSocket } from 'node:tls';
import { LockoutError } from '../../errors.js';
import type { ProxySettings } from '../../http/client-address.js';

/**
 * Throws unless a change is known to come from the console's own origin, or from a program. A sibling subdomain
 * is another origin. A request that names no origin may be an old browser's, so it passes only as JSON, which no
 * page can send to another origin unannounced.
 */
export function refuseCrossSite(req: IncomingMessage, isJson: boolean): void {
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

/** Only a framework knows which proxies to believe, so without one this is what the connection itself shows. */
function ownOrigin(
  req: IncomingMessage & { protocol?: string; app?: { settings?: ProxySettings } },
): string | undefined {
  const { headers, socket } = req;
  // Express 4 has no `req.host` with the port in it.
  const trusted = req.app?.settings?.['trust proxy fn']?.(socket.remoteAddress as string, 0);
  const forwarded =
    trusted &&
    String(headers['x-forwarded-host'] ?? '')
      .replace(/,.*/, '')
      .trim();
  const protocol = req.protocol ?? ((socket as TLSSocket).encrypted ? 'https' : 'http');
  const url = `${protocol}://${forwarded || headers.host || headers[':authority']}`;
  return /^https?:/.test(url) && URL.canParse(url) ? new URL(url).origin : undefined;
}

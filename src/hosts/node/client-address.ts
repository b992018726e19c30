import { addressKey, parseAddress } from '../../address/key.js';

/** What Express, Fastify, Koa and node:http requests have in common. Requests made up in tests may have none of it. */
export interface AddressedRequest {
  ip?: unknown;
  socket?: { remoteAddress?: string | undefined; server?: { address?(): unknown } } | null;
  headers?: Record<string, unknown>;
  app?: unknown;
  httpVersionMajor?: number;
  raw?: { httpVersionMajor?: number };
}

/** Those of an Express application. */
export type ProxySettings = { 'trust proxy'?: unknown; 'trust proxy fn'?: (address: string, hop: number) => boolean };

const NEARBY = ['loopback', 'private', 'uniqueLocal', 'linkLocal', 'carrierGradeNat'];

/** The client's address as written: the framework's `req.ip` if it parses, else the socket's. */
export function clientAddress(req: AddressedRequest): string | undefined {
  const claimed = req.ip;
  const own = req.socket?.remoteAddress;
  return typeof claimed === 'string' && claimed !== own && addressKey(claimed) !== undefined ? claimed : own;
}

/**
 * Whether a request with no address had one: a TCP socket forgets it when the client hangs up, and a cancelled
 * HTTP/2 stream even its server.
 */
export function lostItsAddress(req: AddressedRequest): boolean {
  return (req.raw ?? req).httpVersionMajor === 2 || typeof req.socket?.server?.address?.() === 'object';
}

/** Looks for the proxy set-ups that make addresses worthless. Call it with the result of `clientAddress`. */
export function checkProxy(
  req: AddressedRequest,
  address: string | undefined,
  warn: (code: string, message: string) => void,
): void {
  const { headers } = req;
  if (!headers?.['x-forwarded-for'] && !headers?.forwarded) return;
  const settings = (req.app as { settings?: ProxySettings } | undefined)?.settings;
  const trust = settings?.['trust proxy'];
  if (trust === true) {
    warn(
      'PROXY_TRUSTS_ALL',
      '"trust proxy" is true, so a client can choose its own address with X-Forwarded-For. ' +
        'Set it to the number of proxies in front of the application, or to their addresses.',
    );
  } else if (!trust && address === req.socket?.remoteAddress) {
    warn(
      'PROXY_NOT_TRUSTED',
      'A request had a forwarding header, but its address is that of the socket. Behind a proxy, all clients ' +
        'then count as one: tell your framework which proxy to trust (in Express, "trust proxy").',
    );
  } else if (address && address === req.socket?.remoteAddress && isUntrustedNeighbour(address, settings)) {
    warn(
      'PROXY_NOT_TRUSTED',
      `A request from ${address} had a forwarding header, but "trust proxy" does not name that address. If it is ` +
        'your proxy, all clients now count as one: add it.',
    );
  }
}

/** A public peer with a forwarding header is more likely a client that lies than a proxy of the site's. */
function isUntrustedNeighbour(peer: string, settings: ProxySettings | undefined): boolean {
  return settings?.['trust proxy fn']?.(peer, 0) === false && NEARBY.includes(parseAddress(peer)?.range() ?? '');
}

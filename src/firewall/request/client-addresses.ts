import type { Server, Socket } from 'node:net';
import { type Ip, parseIp } from '../../address/ip.js';
import { checkProxy, type ProxySettings } from '../../hosts/node/client-address.js';
import { show } from '../../options/check.js';
import { RecencyMap } from '../../stores/memory/recency.js';
import type { FirewallEmitter, FirewallOptions } from '../types.js';
import type { Request } from './facts.js';

type ExpressApp = { settings?: ProxySettings };

/** Tells whose request or socket something is. */
export class ClientAddresses {
  /** Peers that have sent a request on someone else's behalf. */
  readonly #proxies = new RecencyMap<true>();
  readonly #warn = (code: string, message: string): void => this.events.warn(code, message);
  readonly #warnOfBareRequest = (code: string): void => this.#warn(code, BARE_REQUEST);

  constructor(
    private readonly clientIp: FirewallOptions['clientIp'],
    private readonly events: FirewallEmitter,
  ) {}

  /** The claimed address if it parses, else the socket's: `clientAddress`, but parsing only once. */
  ofRequest(req: Request): Ip | undefined {
    const peer = req.socket?.remoteAddress;
    const claimed = this.clientIp ? this.#ask(req) : req.ip;
    const ip = typeof claimed === 'string' ? parseIp(claimed) : undefined;
    const warn = claimed === undefined ? this.#warnOfBareRequest : this.#warn;
    if (!this.clientIp) checkProxy(req, ip === undefined ? peer : (claimed as string), warn);
    else if (ip === undefined && claimed) {
      const problem = `clientIp gave ${show(claimed)}, which is not one IP address, so the socket's address was used.`;
      this.#warn('FIREWALL_CLIENT_IP_UNREADABLE', problem);
    }
    if (peer === undefined || (ip !== undefined && (claimed === peer || this.#proxies.get(peer)))) return ip;
    const own = parseIp(peer);
    if (ip !== undefined && ip !== own) {
      this.#proxies.set(peer, true);
      this.#proxies.trim(10_000);
    }
    return ip ?? own;
  }

  /** A request of Node's, or an address as text. */
  ofCaller(caller: object | string): Ip | undefined {
    return typeof caller === 'string' ? parseIp(caller) : this.ofRequest(caller as Request);
  }

  /** `undefined` if the peer may be a proxy: banning or dropping that would shut out everyone behind it. */
  ofSocket({ remoteAddress: peer }: Socket, server: Server): Ip | undefined {
    if (peer === undefined || this.clientIp || this.#proxies.get(peer)) return undefined;
    const apps = server.listeners('request') as ExpressApp[];
    return apps.some(({ settings }) => settings?.['trust proxy fn']?.(peer, 0)) ? undefined : parseIp(peer);
  }

  /** Whether a request that no framework has seen comes from a known proxy, and nothing can tell for whom. */
  isHiddenByProxy({ socket }: Request): boolean {
    if (this.clientIp || !this.#proxies.get(socket.remoteAddress ?? '')) return false;
    this.#warn('FIREWALL_UPGRADE_UNGUARDED', UPGRADE_UNGUARDED);
    return true;
  }

  #ask(req: Request): unknown {
    try {
      return this.clientIp?.(req);
    } catch (error) {
      const cause = JSON.stringify(error instanceof Error ? error.message : typeof error);
      this.#warn('FIREWALL_CLIENT_IP_FAILED', `clientIp threw ${cause}, so the socket's address was used.`);
      return undefined;
    }
  }
}

const BARE_REQUEST =
  'A request had a forwarding header but no req.ip, as under Fastify, Koa or plain node:http. Behind a proxy, bans ' +
  'then miss their client and hit the proxy. See "Fastify and Koa behind a proxy" in docs/guide/fastify-and-koa.md.';

const UPGRADE_UNGUARDED =
  "A WebSocket upgrade came through a proxy and was let through, since its client's address is unknown. " +
  'Give createServer the Express application itself, or give the firewall a clientIp function.';

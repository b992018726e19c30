import { ServerResponse, STATUS_CODES } from 'node:http';
import type { Server, Socket } from 'node:net';
import type { Bans } from '../bans/bans.js';
import type { LimitEnforcer } from '../counting/limit-enforcer.js';
import type { ActiveRules } from '../rules/active-rules.js';
import { NO, YES } from '../rules/conditions.js';
import type { Firewall } from '../types.js';
import type { ClientAddresses } from './client-addresses.js';
import { automaticBans } from './decide.js';
import { type Request, RequestFacts } from './facts.js';

/** What Node answers by itself, where that is not 400. */
const STATUSES: Readonly<Record<string, number>> = {
  HPE_HEADER_OVERFLOW: 431,
  HPE_CHUNK_EXTENSIONS_OVERFLOW: 413,
  ERR_HTTP_REQUEST_TIMEOUT: 408,
};

type HttpSocket = Socket & { _httpMessage?: { headersSent?: boolean } | null };

/** Guards a server's sockets, before there is a request. Gives the function that undoes it. */
export function guardSockets(
  server: Server,
  activeRules: ActiveRules,
  addresses: ClientAddresses,
  bans: Bans,
  enforcer: LimitEnforcer,
  now: () => number,
): () => void {
  const factsOf = (socket: Socket): RequestFacts | undefined => {
    const ip = addresses.ofSocket(socket, server);
    return ip === undefined ? undefined : new RequestFacts(ip, activeRules.ruleSet.settings.ipv6Prefix);
  };
  const bannedByHand = (facts: RequestFacts): boolean => facts.highestIn(bans.manual.ends) > now();
  const isListed = (facts: RequestFacts): boolean => bans.lists.holding(facts, now()) !== undefined;
  const bansOf = (facts: RequestFacts) => automaticBans(facts, bans, now());

  // A connection counts as traffic, or a client whose ban was lifted elsewhere would be dropped for ever.
  const onConnection = (socket: Socket): void => {
    const refreshing = bans.refresh();
    if (refreshing) refreshing.then(() => dropIfBanned(socket));
    else dropIfBanned(socket);
  };

  const dropIfBanned = (socket: Socket): void => {
    const facts = factsOf(socket);
    if (!facts) return;
    const { byId, allows } = activeRules.ruleSet;
    // Any other ban drops the socket only if no request on it could get in, by a challenge or by an allow entry.
    const banned = isListed(facts) || bansOf(facts).some(({ rule }) => !byId.get(rule)?.challenge);
    if (bannedByHand(facts) || (banned && activeRules.loaded && allows(facts) === NO)) socket.destroy();
  };

  const onClientError = ({ code = '' }: NodeJS.ErrnoException, socket: HttpSocket): void => {
    const status = STATUSES[code] ?? 400;
    // A request that is cut short is an abort, and the parser reports each further chunk of a bad one again.
    const malformed = code.startsWith('HPE_') && code !== 'HPE_INVALID_EOF_STATE' && !counted.has(socket);
    const facts = malformed ? factsOf(socket) : undefined;
    const { rules, allows } = activeRules.ruleSet;
    if (facts && !bannedByHand(facts) && allows(facts) !== YES && !isListed(facts) && bansOf(facts).length === 0) {
      counted.add(socket);
      const met = rules.filter(({ by, count }) => by === 'ip' && Array.isArray(count) && count.includes(status));
      enforcer.countOutcome(
        facts,
        met.filter(({ test }) => test(facts) === YES),
      );
    }
    // Any listener turns off Node's own reply, so it falls to this one unless the application has another.
    if (server.listeners('clientError').some((listener) => !(OURS in listener))) return;
    if (socket.writable && !socket._httpMessage?.headersSent) {
      socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\n\r\n`);
    }
    socket.destroy();
  };
  const counted = new WeakSet<Socket>();

  server.on('connection', onConnection);
  // First, while the socket still has its address.
  server.prependListener('clientError', Object.assign(onClientError, { [OURS]: true }));
  return () => server.off('connection', onConnection).off('clientError', onClientError);
}

const OURS = Symbol.for('passport-lockout.clientError');

type Emit = (name: string, ...args: unknown[]) => boolean;

/**
 * Puts requests for a WebSocket through the middleware, which Node hands to no framework. It wraps `emit`, since one
 * listener cannot hold back the others, and adding one would change how Node treats such requests. Gives the function
 * that undoes it.
 */
export function guardUpgrades(
  server: Server,
  middleware: Firewall['middleware'],
  addresses: ClientAddresses,
): () => void {
  const emit: Emit = server.emit;
  let guarding = true;

  const guard = (req: Request, socket: Socket, proceed: () => void): void => {
    // A reply to an earlier request is still on its way, so there is no way to answer. Browsers never do that.
    if ((socket as { _httpMessage?: unknown })._httpMessage) return void socket.destroy();
    const prototype = Object.getPrototypeOf(req);
    // As Express does, so that `req.ip` follows "trust proxy" and your own functions get the request they expect.
    const app = server.listeners('request').find((listener) => 'request' in listener && 'settings' in listener);
    if (app) Object.setPrototypeOf(req, (app as unknown as { request: object }).request);
    else if (addresses.isHiddenByProxy(req)) return void proceed();

    const drop = (): void => void socket.destroy();
    const res = new ServerResponse(req);
    res.shouldKeepAlive = false;
    res.assignSocket(socket.on('error', drop));
    res.on('finish', () => socket.destroySoon());
    middleware(req, res, (error) => {
      if (error) return void res.writeHead(500).end();
      res.detachSocket(socket.off('error', drop));
      Object.setPrototypeOf(req, prototype);
      if (!socket.destroyed) proceed();
    });
  };

  const guardedEmit: Emit = (name, ...args) => {
    if (name !== 'upgrade' || !guarding) return emit.call(server, name, ...args);
    guard(args[0] as Request, args[1] as Socket, () => emit.call(server, name, ...args));
    return true;
  };
  server.emit = guardedEmit;
  return () => {
    guarding = false;
  };
}

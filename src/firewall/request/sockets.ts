import { STATUS_CODES } from 'node:http';
import type { Server, Socket } from 'node:net';
import type { Bans } from '../bans/bans.js';
import type { LimitEnforcer } from '../counting/limit-enforcer.js';
import type { ActiveRules } from '../rules/active-rules.js';
import { NO, YES } from '../rules/conditions/compile.js';
import type { ClientAddresses } from './client-addresses.js';
import { automaticBans } from './decide.js';
import { RequestFacts } from './facts.js';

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
  const bansOf = (facts: RequestFacts) => automaticBans(facts, bans).filter(({ until }) => until > now());

  const onConnection = (socket: Socket): void => {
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

import type { IncomingMessage } from 'node:http';
import type { Server } from 'node:net';
import { formatIp } from '../address/ip.js';
import { contains, parseRange } from '../address/range.js';
import { Emitter } from '../events.js';
import { markFailed } from '../http/failed-login.js';
import { checkMethods } from '../options/check.js';
import { attach } from './attach.js';
import { listBans } from './bans/listing.js';
import { exportBans } from './export/index.js';
import { type FirewallInternals, INTERNALS } from './internals.js';
import { createMiddleware } from './middleware.js';
import { ban, importList, status, statusOfBlock, unban } from './operations.js';
import { type Checked, checkOptions } from './options.js';
import { assemble, type Parts } from './parts.js';
import type { Firewall, FirewallEvents, FirewallOptions } from './types.js';

/** A request firewall. A bad option, or a bad config given as an object, throws; a bad file rejects `ready`. */
export function createFirewall(options: FirewallOptions): Firewall {
  const checked = checkOptions(options);
  const events = new Emitter<FirewallEvents>();
  const parts = assemble(checked, events);
  const { context, rulebook, bans, traffic } = parts;
  const internals = internalsFor(parts, checked);
  const attached = new Map<Server, () => void>();
  let started: Pick<Firewall, 'ready' | 'middleware'> | undefined;
  // Not before they are asked for: a command's process may make a firewall only to leave it alone.
  const start = (): Pick<Firewall, 'ready' | 'middleware'> => {
    if (started) return started;
    const ready = Promise.all([rulebook.load(), bans.load()]).then(() => {});
    started = { ready, middleware: createMiddleware(parts, ready) };
    return started;
  };

  const firewall: Firewall = {
    get ready() {
      return start().ready;
    },
    get middleware() {
      return start().middleware;
    },
    attach(server) {
      checkMethods('firewall.attach: server', server, ['getConnections'], 'the server that app.listen() returns');
      // A socket has no `next` to take the error.
      start().ready.catch(({ message }: Error) => context.warn('FIREWALL_CONFIG_BROKEN', message));
      if (checked.clientIp) context.warn('FIREWALL_ATTACH_IDLE', ATTACH_IDLE);
      else if (!attached.has(server)) attached.set(server, attach(server, parts));
    },
    markFailure: markFailed,
    ban: (range, terms) => ban(parts, range, terms),
    async unban(target, note) {
      await unban(parts, target, note);
    },
    status: (ip) => status(parts, ip),
    list: (query = {}) => listBans(bans, query),
    export: (format) => exportBans(parts, format, checked.namespace),
    import: (list, terms) => importList(parts, list, terms),
    async stats() {
      await Promise.all([rulebook.settled(), bans.load()]);
      return { ...internals.counters(), ...(await traffic.busiest()) };
    },
    async close() {
      for (const detach of attached.values()) detach();
      rulebook.close();
      bans.close();
      await context.link.close();
    },
    on: (name, listener) => events.on(name, listener) && firewall,
    once: (name, listener) => events.once(name, listener) && firewall,
    off: (name, listener) => events.off(name, listener) && firewall,
  };
  return Object.defineProperty(firewall, INTERNALS, { value: internals });
}

function internalsFor(parts: Parts, { namespace, abilities }: Checked): FirewallInternals {
  const { context, rulebook, addresses, bans, traffic } = parts;
  return {
    audit: context.link.audit,
    activity: context.link.totals,
    shared: context.link.shared,
    namespace,
    conditions: abilities.conditions,
    now: context.now,
    prune: (onProgress) => context.link.pruner.run(onProgress),
    addressOf(req: IncomingMessage) {
      const ip = addresses.ofRequest(req);
      return ip === undefined ? undefined : formatIp(ip);
    },
    covers(range, req) {
      const ip = addresses.ofRequest(req);
      return parseRange(range).some((block) => ip !== undefined && contains(block, ip));
    },
    storeIsUp: () => !context.link.down,
    start: () => void Promise.all([rulebook.settled(), bans.load()]),
    statusOfBlock: (block) => statusOfBlock(parts, block),
    rules: () => rulebook.describe(),
    counters: () => ({
      requests: traffic.requests,
      refused: traffic.refused,
      bans: { manual: bans.manual.count(context.now()), automatic: bans.automatic.count(context.now()) },
      rules: rulebook.policy.rules.map(({ stats }) => ({ ...stats })),
    }),
    unban: (target, note) => unban(parts, target, note),
    import: (list, terms, onProgress) => importList(parts, list, terms, onProgress),
  };
}

const ATTACH_IDLE =
  'firewall.attach does nothing beside clientIp: a socket may then be a proxy, and banning that would shut out everyone.';

import type { Server } from 'node:net';
import { formatIp } from '../address/ip.js';
import { altcha } from '../challenge/altcha.js';
import { Emitter } from '../events.js';
import { outcomeOf } from '../hosts/node/outcome.js';
import { checkMethods } from '../options/check.js';
import { StoreLink } from '../sync/store-link.js';
import { Bans } from './bans/bans.js';
import { exportBans } from './bans/export.js';
import { BanLookup, listBans } from './bans/lookup.js';
import { BanOperations } from './bans/operations.js';
import { LimitEnforcer } from './counting/limit-enforcer.js';
import { TrafficStats } from './counting/traffic-stats.js';
import { type FirewallInternals, INTERNALS } from './internals.js';
import { ListOperations } from './lists/operations.js';
import { checkOptions } from './options.js';
import { Challenges } from './request/challenges.js';
import { ClientAddresses } from './request/client-addresses.js';
import { createMiddleware } from './request/middleware.js';
import { pageRenderer, Refusals } from './request/refusals.js';
import { guardSockets, guardUpgrades } from './request/server.js';
import { ActiveRules } from './rules/active-rules.js';
import type { Firewall, FirewallEvents, FirewallOptions, ListImportOptions } from './types.js';

const EVENTS = [
  'banned',
  'unbanned',
  'imported',
  'listRemoved',
  'wouldBan',
  'refused',
  'challenge',
  'reloaded',
  'configError',
  'storeError',
  'warning',
] as const;

/** A request firewall. A bad option, or a bad config given as an object, throws; a bad file rejects `ready`. */
export function createFirewall(options: FirewallOptions): Firewall {
  const checked = checkOptions(options);
  const { now, namespace, signer, features } = checked;
  const events = new Emitter<FirewallEvents>(EVENTS);
  const link = new StoreLink({
    ...checked,
    name: `firewall:${namespace}`,
    emitError: (error) => events.emit('storeError', { error }),
    warnOfOutage: (message) => events.warn('FIREWALL_STORE_DOWN', `${message} ${DURING_OUTAGE}`),
  });
  const activeRules = new ActiveRules(checked.config, features, checked.resolver, now, events);
  const addresses = new ClientAddresses(checked.clientIp, events);
  const bans = new Bans(link, events);
  const traffic = new TrafficStats(link);
  const enforcer = new LimitEnforcer(link, events, bans, traffic, checked.storeGiven);
  const render = pageRenderer(checked.views, checked.languages);
  const challenges =
    signer && new Challenges(checked.challenge ?? altcha(), signer, namespace, render, checked.languages, link, events);
  const refusals = new Refusals(events, bans, traffic, render, challenges);
  const operations = new BanOperations(link, events, bans, activeRules, enforcer, refusals);
  const lookup = new BanLookup(bans, activeRules, now);
  const lists = new ListOperations(link, events, bans);

  const attached = new Map<Server, (() => void)[]>();
  let started: Pick<Firewall, 'ready' | 'middleware'> | undefined;
  // Not before they are asked for: a command's process may make a firewall only to leave it alone.
  const start = (): Pick<Firewall, 'ready' | 'middleware'> => {
    if (started) return started;
    const ready = Promise.all([activeRules.load(), bans.load()]).then(() => {});
    const middleware = createMiddleware(
      ready,
      now,
      events,
      activeRules,
      addresses,
      bans,
      enforcer,
      traffic,
      refusals,
      challenges,
    );
    started = { ready, middleware };
    return started;
  };

  const internals: FirewallInternals = {
    version: 1,
    audit: link.audit,
    activity: link.totals,
    shared: link.shared,
    store: checked.store,
    storeTimeout: checked.storeTimeout,
    namespace,
    conditions: features.conditions,
    now,
    prune: (onProgress) => link.pruner.run(onProgress),
    addressOf(caller) {
      const ip = addresses.ofCaller(caller);
      return ip === undefined ? undefined : formatIp(ip);
    },
    storeIsUp: () => !link.down,
    start: () => void Promise.all([activeRules.settled(), bans.load()]),
    statusOfBlock: (block) => lookup.ofBlock(block),
    overlapping: (range) => lookup.overlapping(range),
    replacedBy: (range) => lookup.replacedBy(range),
    rules: () => activeRules.describe(),
    counters() {
      bans.refresh();
      return {
        requests: traffic.requests,
        refused: traffic.refused,
        bans: { manual: bans.manual.count(now()), automatic: bans.automatic.count(now()) },
        rules: activeRules.ruleSet.rules.map(({ stats }) => ({ ...stats })),
      };
    },
    countInside: (range) => operations.countInside(range),
    unban: (target, note) => operations.unban(target, note),
    import: (list, options, onProgress) => lists.importAsBans(list, options, onProgress),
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
      start().ready.catch(({ message }: Error) => events.warn('FIREWALL_CONFIG_BROKEN', message));
      if (checked.clientIp) events.warn('FIREWALL_ATTACH_IDLE', ATTACH_IDLE);
      if (attached.has(server)) return;
      const guards = [guardUpgrades(server, start().middleware, addresses)];
      if (!checked.clientIp) guards.push(guardSockets(server, activeRules, addresses, bans, enforcer, now));
      attached.set(server, guards);
    },
    markFailure: (req) => outcomeOf(req).fail(),
    ban: (range, options) => operations.ban(range, options),
    async unban(target, note) {
      await operations.unban(target, note);
    },
    status: (ip) => lookup.ofAddress(ip),
    list: (query = {}) => listBans(bans, query),
    export: (format) => exportBans(bans, activeRules, format, namespace, now),
    import: ((list, options?: Partial<ListImportOptions>) =>
      options?.name === undefined
        ? lists.importAsBans(list, options)
        : lists.import(list, options as ListImportOptions)) as Firewall['import'],
    lists: () => lists.lists(),
    removeList: (name, note) => lists.remove(name, note),
    async stats() {
      await Promise.all([activeRules.settled(), bans.load()]);
      return { ...internals.counters(), ...(await traffic.busiest()) };
    },
    async close() {
      for (const detach of [...attached.values()].flat()) detach();
      activeRules.close();
      await link.close();
    },
    on: (name, listener) => events.on(name, listener) && firewall,
    once: (name, listener) => events.once(name, listener) && firewall,
    off: (name, listener) => events.off(name, listener) && firewall,
  };
  return Object.defineProperty(firewall, INTERNALS, { value: internals });
}

const DURING_OUTAGE = 'Until it is back, known bans hold and each process counts alone.';

const ATTACH_IDLE =
  'Beside clientIp, firewall.attach guards only WebSocket upgrades: any socket may be a proxy, so none is counted or dropped.';

import { BadCredentialsError } from '../errors.js';
import { badOption, checkKeys } from '../options/check.js';
import { listStatuses } from './admin/listing.js';
import { Operations } from './admin/operations.js';
import { ticketFor } from './admission/ticket.js';
import { buildEngine, ENGINE, type Engine } from './engine.js';
import { Links } from './links.js';
import { checkScope } from './names.js';
import { statusOf } from './policy/status.js';
import { readSettings } from './settings.js';
import { issueDeviceToken } from './trust.js';
import type { Lockout, LockoutOptions } from './types.js';

/** Makes a lockout: one policy over one store. With no options, 5 wrong passwords lock a name for 5 minutes. */
export function createLockout(options: LockoutOptions = {}): Lockout {
  const engine = buildEngine(readSettings(options));
  const { settings, events, attempts, directory, column } = engine;
  const operations = new Operations(engine);
  const links = new Links(engine, operations);
  // Later, so that the caller can add a listener first.
  queueMicrotask(() => {
    if (settings.rules.disableAt < Infinity && !settings.accounts) operations.warnIfForgetful();
    warnIfClustered(engine);
  });
  const listen =
    (method: 'on' | 'once' | 'off'): Lockout['on'] =>
    (name, listener) => {
      events[method](name, listener);
      return lockout;
    };

  const lockout: Lockout = {
    async attempt(who, check) {
      if (typeof check !== 'function') throw badOption('attempt: the check', 'a function', check);
      const ticket = ticketFor(who, settings);
      const outcome = attempts.refuseAtOnce(ticket) ?? (await attempts.run(ticket, check));
      if (outcome.is === 'right') return outcome.value;
      throw outcome.is === 'wrong' ? new BadCredentialsError() : outcome.error;
    },
    async status(username, query = {}) {
      checkKeys('status', query, ['scope']);
      const scope = checkScope(query.scope);
      return statusOf(await column.standing(await directory.lookUp(username), 'strict'), scope, settings.rules.limit);
    },
    list: (query) => listStatuses(engine, query),
    unlock: (username, note) => operations.unlock(username, note),
    disable: (username, note) => operations.disable(username, note),
    allowlist: {
      add: (username, note) => operations.setAllowed(username, true, note),
      remove: (username, note) => operations.setAllowed(username, false, note),
      list: (paging = {}) => engine.allowlist.list(paging),
    },
    issueDeviceToken: (username) => issueDeviceToken(engine, username),
    forgetDevices: (username, note) => operations.forgetDevices(username, note),
    createUnlockToken: (username) => links.create(username),
    redeemUnlockToken: (token) => links.redeem(token),
    async close() {
      await column.close();
      await engine.context.link.close();
    },
    on: listen('on'),
    once: listen('once'),
    off: listen('off'),
  };
  return Object.defineProperty(lockout, ENGINE, { value: engine });
}

function warnIfClustered({ settings, events }: Engine): void {
  // Only a child process can be a worker, and node:cluster is slow to load.
  if (settings.store.shared || !process.send) return;
  const cluster = process.getBuiltinModule('node:cluster') as unknown as { isWorker: boolean };
  if (!cluster.isWorker) return;
  events.warn(
    'MEMORY_STORE_IN_CLUSTER',
    'This is a cluster worker with a memory store, so each worker has a budget of its own. Use a shared store.',
  );
}

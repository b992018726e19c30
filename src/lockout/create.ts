import { BadCredentialsError } from '../errors.js';
import { badOption, checkKeys } from '../options/check.js';
import { parseAttempt } from './attempt/parse.js';
import { buildInternals, INTERNALS, type LockoutInternals } from './internals.js';
import { checkScope } from './names.js';
import { statusOf } from './policy/status.js';
import { readSettings } from './settings.js';
import type { Lockout, LockoutOptions } from './types.js';

/** Makes a lockout: one policy over one store. With no options, 5 wrong passwords lock a name for 5 minutes. */
export function createLockout(options: LockoutOptions = {}): Lockout {
  const internals = buildInternals(readSettings(options));
  const { settings, events, attempts, lookup, enabledFlag, changes, links } = internals;
  // Later, so that the caller can add a listener first.
  queueMicrotask(() => {
    if (settings.rules.disableAt < Infinity && !settings.accounts) changes.warnIfForgetful();
    warnIfClustered(internals);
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
      const attempt = parseAttempt(who, settings);
      const outcome = attempts.refuseAtOnce(attempt) ?? (await attempts.run(attempt, { run: () => check() }));
      if (outcome.is === 'right') return outcome.value;
      throw outcome.is === 'wrong' ? new BadCredentialsError() : outcome.error;
    },
    async status(username, query = {}) {
      checkKeys('status', query, ['scope']);
      const scope = checkScope(query.scope);
      return statusOf(await enabledFlag.stateOf(await lookup.lookUp(username), 'throw'), scope, settings.rules.limit);
    },
    list: (query) => internals.listing.list(query),
    unlock: (username, note) => changes.unlock(username, note),
    disable: (username, note) => changes.disable(username, note),
    allowlist: {
      add: (username, note) => changes.setAllowed(username, true, note),
      remove: (username, note) => changes.setAllowed(username, false, note),
      list: (paging = {}) => internals.allowlist.list(paging),
    },
    issueDeviceToken: (username) => internals.devices.issue(username),
    forgetDevices: (username, note) => changes.forgetDevices(username, note),
    createUnlockToken: (username) => links.create(username),
    redeemUnlockToken: (token) => links.redeem(token),
    async close() {
      await enabledFlag.close();
      await internals.link.close();
    },
    on: listen('on'),
    once: listen('once'),
    off: listen('off'),
  };
  return Object.defineProperty(lockout, INTERNALS, { value: internals });
}

function warnIfClustered({ settings, events }: LockoutInternals): void {
  // Only a child process can be a worker, and node:cluster is slow to load.
  if (settings.store.shared || !process.send) return;
  const cluster = process.getBuiltinModule('node:cluster') as unknown as { isWorker: boolean };
  if (!cluster.isWorker) return;
  events.warn(
    'MEMORY_STORE_IN_CLUSTER',
    'This is a cluster worker with a memory store, so each worker has a budget of its own. Use a shared store.',
  );
}

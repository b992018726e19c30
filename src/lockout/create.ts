import { BadCredentialsError } from '../errors.js';
import { badOption, checkFunction, checkKeys } from '../options/check.js';
import { ADMINISTRATION, administrationOf } from './administration.js';
import { checkOf } from './attempt/check.js';
import { parseAttempt } from './attempt/parse.js';
import { buildInternals, INTERNALS } from './internals.js';
import { checkScope } from './names.js';
import { readSettings, warnOfMemoryStore } from './settings.js';
import type { FullLockout, Lockout, LockoutOptions, LockoutSetup } from './types.js';

/** Makes a lockout: one policy over one store. With no options, 5 wrong passwords lock a name for 5 minutes. */
export function createLockout(options?: LockoutSetup): FullLockout;
// The last overload is the one that `Parameters` and `ReturnType` see.
export function createLockout(options?: LockoutOptions): Lockout;
export function createLockout(options: LockoutSetup = {}): FullLockout {
  const internals = buildInternals(readSettings(options));
  const { settings, events, attempts, lookup, changes, links, listing, addressLocks } = internals;
  // Later, so that the caller can add a listener first.
  queueMicrotask(() => warnOfMemoryStore(settings, events));
  const listen =
    (method: 'on' | 'once' | 'off'): FullLockout['on'] =>
    (name, listener) => {
      events[method](name, listener);
      return lockout;
    };

  const lockout: FullLockout = {
    async attempt(who, check, how) {
      if (typeof check !== 'function') throw badOption('attempt: the check', 'a function', check);
      if (how !== undefined) checkKeys('attempt', how, ['isFailure']);
      const isFailure = checkFunction('attempt: isFailure', how?.isFailure);
      const attempt = parseAttempt(who, settings);
      const outcome =
        attempts.refuseAtOnce(attempt) ?? (await attempts.run(attempt, checkOf(check, isFailure, lookup, events)));
      if (outcome.is === 'right') return outcome.value;
      throw outcome.is === 'wrong' ? new BadCredentialsError(undefined, outcome) : outcome.error;
    },
    async status(username, query = {}) {
      checkKeys('status', query, ['scope']);
      return listing.status(username, checkScope(query.scope));
    },
    list: (query) => listing.list(query),
    unlock: async (username, note) => void (await changes.unlock(username, note)),
    disable: (username, note) => changes.disable(username, note),
    forget: (which, note) => changes.forget(which, note),
    listAddresses: (query) => addressLocks.list(query),
    unlockAddress: async (ip, note) => void (await addressLocks.unlock(ip, note)),
    unlockSite: async (note = {}) => internals.site?.unlock(note),
    isSprayed: async (password) => (await internals.password?.isSprayed(password)) ?? false,
    unlockPasswords: async (note = {}) => internals.password?.unlock(note),
    allowlist: {
      add: (username, note) => changes.setAllowed(username, true, note),
      remove: (username, note) => changes.setAllowed(username, false, note),
      list: (paging = {}) => internals.allowlist.list(paging),
    },
    issueDeviceToken: (username) => internals.devices.issue(username),
    forgetDevices: (username, note) => changes.forgetDevices(username, note),
    passwordChanged: (who, note) => changes.passwordChanged(who, note),
    async createUnlockToken(username, asker) {
      const [names, ip] = [lookup.namesOf(username), asker?.ip];
      // Other applications may not pass on a device token, which is all that a link would give under the wider offer.
      const admitted = (settings.ownLinks || settings.perPassword !== undefined) && !(await links.admit(ip));
      return (await links.create(names, { ip, admitted }))?.token ?? null;
    },
    async redeemUnlockToken(token) {
      const redeemed = await links.redeem(token);
      if (!redeemed) return null;
      const { username, deviceToken } = redeemed;
      return deviceToken && (settings.rules.cap || settings.ownLinks) ? { username, deviceToken } : { username };
    },
    async close() {
      await internals.enabledFlag.close();
      await internals.link.close();
    },
    on: listen('on'),
    once: listen('once'),
    off: listen('off'),
  };
  Object.defineProperty(lockout, ADMINISTRATION, { value: administrationOf(internals) });
  return Object.defineProperty(lockout, INTERNALS, { value: internals });
}

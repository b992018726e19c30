import { Emitter } from '../events.js';
import { badOption } from '../options/check.js';
import { StoreLink } from '../sync/store-link.js';
import { Allowlist } from './accounts/allowlist.js';
import { AccountChanges } from './accounts/changes.js';
import { EnabledFlag } from './accounts/enabled-flag.js';
import { AccountListing } from './accounts/listing.js';
import { AccountLookup } from './accounts/lookup.js';
import { AddressLimiter } from './attempt/address-limiter.js';
import { LoginAuthorizer } from './attempt/authorize.js';
import { PasswordChecker } from './attempt/check.js';
import { Limiters } from './attempt/limiters.js';
import { NameLimiter } from './attempt/name-limiter.js';
import { RefusalCache } from './attempt/refusal-cache.js';
import { AttemptReporter } from './attempt/reporter.js';
import { AttemptRunner } from './attempt/run.js';
import { TrustedDevices } from './recovery/trusted-devices.js';
import { UnlockLinks } from './recovery/unlock-links.js';
import type { Settings } from './settings.js';
import { LockRecords } from './state/lock-records.js';
import { Replication } from './state/replication.js';
import type { Lockout, LockoutEvents } from './types.js';

/** What the Strategy, the pages and the console reach behind the public `Lockout`. */
export type LockoutInternals = Readonly<ReturnType<typeof buildInternals>>;

// Registered, because the command line may load another copy of the package than the config file does.
export const INTERNALS = Symbol.for('passport-lockout.engine');

/** Wires the parts of one lockout together. */
export function buildInternals(settings: Settings) {
  const events = new Emitter<LockoutEvents>();
  const link = new StoreLink({
    ...settings,
    name: `lockout:${settings.namespace}`,
    emitError: (error) => events.emit('storeError', { source: 'store', error }),
    warnOfOutage: (message) =>
      events.warn('STORE_FAILED', `${message} Until it is back, onStoreError "${settings.onStoreError}" applies.`),
  });
  const records = new LockRecords(settings, events, link, 'names', settings.rules);
  const replication = new Replication(settings, link, records);
  const lookup = new AccountLookup(settings, events);
  const enabledFlag = new EnabledFlag(events, link, records, lookup);
  const allowlist = new Allowlist(settings, link, replication);
  const cache = new RefusalCache();
  const changes = new AccountChanges(settings, events, records, lookup, enabledFlag, allowlist, cache);
  const listing = new AccountListing(settings, records, lookup, enabledFlag);
  const devices = new TrustedDevices(settings, records, lookup);
  const links = new UnlockLinks(settings, records, lookup, enabledFlag, changes);
  const addresses =
    settings.perAddress &&
    new AddressLimiter(settings, new LockRecords(settings, events, link, 'addresses', settings.perAddress));
  const attempts = new AttemptRunner(
    new Limiters(settings.now, new NameLimiter(settings, records, lookup, enabledFlag, cache), addresses),
    new PasswordChecker(settings),
    enabledFlag,
    new LoginAuthorizer(settings, events, lookup, enabledFlag, allowlist),
    new AttemptReporter(settings, events, link),
    replication,
  );
  const accounts = { lookup, enabledFlag, allowlist, changes, listing };
  return { settings, events, link, records, replication, ...accounts, devices, links, attempts };
}

export function isLockout(value: unknown): value is Lockout {
  return typeof value === 'object' && value !== null && INTERNALS in value;
}

/** `name` is the option's or argument's, for the error. */
export function lockoutInternals(lockout: Lockout, name = 'lockout'): LockoutInternals {
  if (!isLockout(lockout)) throw badOption(name, 'the result of createLockout()', lockout);
  return (lockout as unknown as { [INTERNALS]: LockoutInternals })[INTERNALS];
}

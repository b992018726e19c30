import { Emitter } from '../events.js';
import { badOption, show } from '../options/check.js';
import { StoreLink } from '../sync/store-link.js';
import { Allowlist } from './accounts/allowlist.js';
import { QuietCaps } from './accounts/caps.js';
import { AccountChanges } from './accounts/changes.js';
import { EnabledFlag } from './accounts/enabled-flag.js';
import { AccountListing } from './accounts/listing.js';
import { AccountLookup } from './accounts/lookup.js';
import { SessionMarks } from './accounts/sessions.js';
import { Admission, ProvenLogins } from './attempt/admit.js';
import { LoginAuthorizer } from './attempt/check.js';
import { AttemptReporter } from './attempt/report.js';
import { AttemptRunner } from './attempt/run.js';
import { AddressBudget, AddressLocks } from './budgets/address.js';
import { NameBudget } from './budgets/name.js';
import { PasswordBudget } from './budgets/password.js';
import { RefusalCache } from './budgets/refusal-cache.js';
import { SiteBudget } from './budgets/site.js';
import { SpellingsBudget } from './budgets/spellings.js';
import { planAttempts } from './budgets/table.js';
import { ThreadBudget } from './budgets/threads.js';
import { TrustedDevices } from './recovery/device-tokens.js';
import { UnlockLinks } from './recovery/unlock-links.js';
import type { Settings } from './settings.js';
import { BanReplication } from './state/ban-replication.js';
import { LockRecords } from './state/lock-records.js';
import type { Lockout, LockoutEvents } from './types.js';

/** What the Strategy and the pages reach behind the public `Lockout`. */
export type LockoutInternals = Readonly<ReturnType<typeof buildInternals>>;

// Registered, so that it is found even where two copies of the package are loaded.
export const INTERNALS = Symbol.for('passport-lockout.engine');

const EVENTS = [
  'failure',
  'locked',
  'disabled',
  'capped',
  'unlocked',
  'refused',
  'sprayed',
  'storeError',
  'warning',
] as const;

/** Wires the parts of one lockout together. */
export function buildInternals(settings: Settings) {
  const events = new Emitter<LockoutEvents>(EVENTS);
  const link = new StoreLink({
    ...settings,
    name: `lockout:${settings.namespace}`,
    waitUntil: settings.waitUntil && withWarning(settings.waitUntil, events),
    emitError: (error) => events.emit('storeError', { source: 'store', error }),
    warnOfOutage: (message) =>
      events.warn('STORE_FAILED', `${message} Until it is back, onStoreError "${settings.onStoreError}" applies.`),
  });
  const records = new LockRecords(settings, link, 'names', settings.rules);
  const replication = new BanReplication(settings, link, records);
  const lookup = new AccountLookup(settings, events);
  const enabledFlag = new EnabledFlag(events, link, records, lookup);
  const allowlist = new Allowlist(settings, link, replication);
  const cache = new RefusalCache(settings, lookup, enabledFlag);
  const sessions = new SessionMarks(settings, link, enabledFlag, replication);
  const changes = new AccountChanges(settings, events, records, lookup, enabledFlag, allowlist, cache, sessions);
  const listing = new AccountListing(settings, records, lookup, enabledFlag, new QuietCaps(events, records));

  const { perAddress, perSite, perPassword } = settings;
  const addressRecords = new LockRecords(settings, link, 'addresses', perAddress ?? settings.rules);
  const address = perAddress && new AddressBudget(settings, addressRecords, perAddress);
  const addressLocks = new AddressLocks(addressRecords, address);
  const site = perSite && new SiteBudget(settings, events, link, perSite);
  const devices = new TrustedDevices(settings, records, lookup);
  const links = new UnlockLinks(settings, records, lookup, enabledFlag, changes, devices, addressLocks, site);

  const name = new NameBudget(settings, events, records, lookup, enabledFlag, cache);
  const spellings = new SpellingsBudget(lookup, cache, name);
  const password = perPassword && new PasswordBudget(settings, events, link, perPassword, links);
  const threads =
    settings.trustedDevices && perSite?.dryRun === false ? new ThreadBudget(settings.attemptTimeout) : undefined;
  const reporter = new AttemptReporter(settings, events, link, links, site);
  const proofs = new ProvenLogins();
  const attempts = new AttemptRunner(
    settings,
    new Admission(settings, planAttempts({ address, site, name, spellings, password, threads }), proofs),
    proofs,
    new LoginAuthorizer(settings, events, lookup, enabledFlag, allowlist),
    reporter,
    enabledFlag,
    replication,
  );
  const accounts = { lookup, enabledFlag, allowlist, changes, listing, sessions };
  /** Where the web layer keeps this lockout's login flow, which is then found from any copy of the package. */
  const web: { flow?: unknown } = {};
  return {
    web,
    settings,
    events,
    link,
    records,
    replication,
    ...accounts,
    devices,
    links,
    addressLocks,
    site,
    password,
    attempts,
    reporter,
  };
}

/** Some hosts' `waitUntil` throws outside a request, which must not fail a login or end the process. */
function withWarning(waitUntil: (work: Promise<unknown>) => void, events: Emitter<LockoutEvents>) {
  return (work: Promise<unknown>): void => {
    new Promise((resolve) => resolve(waitUntil(work))).catch((error) => {
      const cause = show(error instanceof Error ? error.message : error);
      events.warn('WAIT_UNTIL_FAILED', `"waitUntil" threw ${cause}. The work goes on, but the host may cut it short.`);
    });
  };
}

export function isLockout(value: unknown): value is Lockout {
  return typeof value === 'object' && value !== null && INTERNALS in value;
}

/** `name` is the option's or argument's, for the error. */
export function lockoutInternals(lockout: Lockout, name = 'lockout'): LockoutInternals {
  if (!isLockout(lockout)) throw badOption(name, 'the result of createLockout()', lockout);
  return (lockout as unknown as { [INTERNALS]: LockoutInternals })[INTERNALS];
}

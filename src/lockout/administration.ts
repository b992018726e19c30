import type { AuditLog, Note } from '../sync/audit-log.js';
import type { HourlyReport } from '../sync/hourly-totals.js';
import type { PasswordStatus } from './budgets/password.js';
import type { SiteBudget } from './budgets/site.js';
import type { LockoutInternals } from './internals.js';
import { idKey } from './names.js';
import { budgetIn, budgetNames, capOf, DEVICES, type LockRecord, SCOPE } from './policy/record.js';
import { triesBeforeChallenge } from './policy/reserve.js';
import { scopesIn, worstStatusOf } from './policy/status.js';
import type { Settings } from './settings.js';
import type { Account, AccountRef, AddressStatus, Status } from './types.js';

// Registered, because the command may be of another copy of the package than the one that the config file loads.
export const ADMINISTRATION = Symbol.for('passport-lockout.administration');

/**
 * All that the console, the command and the metrics use of a lockout beyond its public methods. Whatever reads a
 * record stays behind it, so each copy of the package reads only its own.
 */
export interface LockoutAdministration {
  /** Raise it with any change here, or in a type named here, that another release would misread. */
  readonly version: 1;
  readonly settings: Settings;
  /** Whether disables are also written to an `enabled` column. */
  readonly hasColumn: boolean;
  readonly audit: AuditLog;
  /** Absent without `perSite`. */
  readonly site: Pick<SiteBudget, 'status' | 'isSpent' | 'sinceSpent'> | undefined;
  /** Absent without `perPassword`. */
  readonly passwords:
    | { status(): Promise<PasswordStatus>; sprayedWords(): number; unlock(note: Note): Promise<void> }
    | undefined;
  storeIsUp(): boolean;
  /** Over all processes: the series `failures`, `refusals` and `locks`, and the ranking `accounts`. */
  activity(now: number): Promise<HourlyReport>;
  prune(onProgress: (deleted: number) => void): Promise<number>;
  /** `key` is the same for every spelling and alias of an account. `exists` is `undefined` without `accounts`. */
  identify(
    who: AccountRef,
  ): Promise<{ key: string; username: string; exists: boolean | undefined; id?: Account['id'] }>;
  /** The same key for a user of the application's, if it has an id. */
  keyOfUser(user: unknown): string | undefined;
  details(name: string): Promise<AccountDetails>;
  /** The status that a listing shows. */
  listed(name: string): Promise<Status>;
  /** By the address's key, with one read where a search could give up. */
  addressStatus(key: string): Promise<AddressStatus>;
  /** As the public methods, but these tell whether there was anything to lift. */
  unlock(name: string, note: Note): Promise<boolean>;
  unlockAddress(address: string, note: Note): Promise<boolean>;
}

/** All that an administrator may want to know of one name, beside its status in the default scope. */
export interface AccountDetails extends Status {
  /** Other scopes that have failures or a lock. */
  scopes: { scope: string; status: Status }[];
  /** The failures that count, or that led to the lock, newest first. */
  recentFailures: { at: Date; address?: string; scope?: string; trustedDevice: boolean }[];
  /** Whether there is such an account; `undefined` without `accounts`. */
  exists: boolean | undefined;
  /** With `cap`, the `total` at which strangers are refused. */
  totalAllowed: number | undefined;
  privileged: boolean;
  allowlisted: boolean;
  /** Whether `challengeAfter` asks a stranger for a challenge. */
  challengeDue: boolean;
  /** Whether checks in flight hold every try that is left. */
  busy: boolean;
  /** Of a ban with no end: it was made in the `enabled` column, or here, with this note. */
  ban?: { inDatabase: boolean; note?: Note };
}

export function administrationOf(internals: LockoutInternals): LockoutAdministration {
  const { settings, link, lookup } = internals;
  return {
    version: 1,
    settings,
    hasColumn: lookup.hasColumn,
    audit: link.audit,
    site: internals.site,
    passwords: internals.password,
    storeIsUp: () => !link.down,
    activity: (now) => link.totals.report(now),
    prune: (onProgress) => link.pruner.run(onProgress),
    async identify(who) {
      const { key, username, account } = (await lookup.identify(who)).subject;
      return { key, username, exists: settings.accounts && account !== undefined, id: account?.id };
    },
    keyOfUser(user) {
      try {
        return idKey(lookup.idOf(user));
      } catch {
        // The console needs no Passport login, so there may be no user, or one of another kind.
        return undefined;
      }
    },
    details: (name) => accountDetails(internals, name),
    async listed(name) {
      const state = await internals.enabledFlag.stateOf(await lookup.lookUp(name), 'throw');
      return worstStatusOf(state, settings.rules, settings.now());
    },
    unlock: (name, note) => internals.changes.unlock(name, note),
    addressStatus: (key) => internals.addressLocks.status(key),
    unlockAddress: (address, note) => internals.addressLocks.unlock(address, note),
  };
}

async function accountDetails(internals: LockoutInternals, username: string): Promise<AccountDetails> {
  const { settings, records, lookup, listing, allowlist } = internals;
  const names = lookup.namesOf(username);
  const status = await listing.status(username, undefined);
  const subject = await lookup.resolve(names);
  const shared = (await lookup.sharedRecords(names)) ?? [];
  const all = await Promise.all([{ subject }, ...shared].map((one) => records.read(one.subject.key, 'throw')));
  const [own] = all as [LockRecord];
  const { rules } = settings;
  const scopes = [...new Set(all.flatMap(scopesIn))];
  return {
    ...status,
    scopes: await Promise.all(scopes.map(async (scope) => ({ scope, status: await listing.status(username, scope) }))),
    exists: settings.accounts && subject.account !== undefined,
    totalAllowed: rules.cap && capOf(undefined, rules),
    privileged: await lookup.isPrivileged(subject),
    allowlisted: await allowlist.has(subject.key),
    challengeDue: all.some((record) => triesBeforeChallenge({}, record, undefined, rules) <= 0),
    busy: status.state === 'open' && own.leases.length >= status.remaining,
    ban: banIn(own, subject.account?.enabled),
    // A record that spellings share repeats the failures of the name's own, so the fullest one tells the most.
    recentFailures: all.map(failuresIn).reduce((most, one) => (one.length > most.length ? one : most)),
  };
}

function banIn({ disabled }: LockRecord, enabled = true): AccountDetails['ban'] {
  if (disabled ? disabled.byHand : !enabled) return { inDatabase: true };
  return disabled?.cause === 'admin' ? { inDatabase: false, note: disabled.note } : undefined;
}

function failuresIn(record: LockRecord): AccountDetails['recentFailures'] {
  const failures = budgetNames(record).flatMap((budget) =>
    budgetIn(record, budget).failures.map(({ at, from }) => ({
      at: new Date(at),
      address: from.split('#')[0] || undefined,
      scope: budget?.startsWith(SCOPE) ? budget.slice(SCOPE.length) : undefined,
      trustedDevice: budget === DEVICES,
    })),
  );
  return failures.reverse().sort((a, b) => +b.at - +a.at);
}

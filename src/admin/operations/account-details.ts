import { budgetIn, budgetNames, capOf, DEVICES, type LockRecord, SCOPE } from '../../lockout/policy/record.js';
import { scopesIn } from '../../lockout/policy/status.js';
import type { Status } from '../../lockout/types.js';
import type { Services } from './services.js';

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
}

export async function accountDetails(services: Services, username: string): Promise<AccountDetails> {
  const { settings, records, lookup, listing, allowlist } = services.lockoutInternals;
  const names = lookup.namesOf(username);
  const status = await listing.status(username, undefined);
  const subject = await lookup.resolve(names);
  const shared = (await lookup.sharedRecords(names)) ?? [];
  const all = await Promise.all([{ subject }, ...shared].map((one) => records.read(one.subject.key, 'throw')));
  const scopes = [...new Set(all.flatMap(scopesIn))];
  return {
    ...status,
    scopes: await Promise.all(scopes.map(async (scope) => ({ scope, status: await listing.status(username, scope) }))),
    exists: settings.accounts && subject.account !== undefined,
    totalAllowed: settings.rules.cap && capOf(undefined, settings.rules),
    privileged: await lookup.isPrivileged(subject),
    allowlisted: await allowlist.has(subject.key),
    // A record that spellings share repeats the failures of the name's own, so the fullest one tells the most.
    recentFailures: all.map(failuresIn).reduce((most, one) => (one.length > most.length ? one : most)),
  };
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

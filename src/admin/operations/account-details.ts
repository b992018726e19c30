import { budgetIn, DEVICES, pursesIn, SCOPE } from '../../lockout/policy/record.js';
import { scopesIn, statusOf } from '../../lockout/policy/status.js';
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
  privileged: boolean;
  allowlisted: boolean;
}

export async function accountDetails(services: Services, username: string): Promise<AccountDetails> {
  const { context, directory, column, allowlist } = services.lockoutInternals;
  const { rules, accounts } = context.settings;
  const subject = await directory.lookUp(username);
  const standing = await column.standing(subject, 'strict');
  const failures = pursesIn(standing.record).flatMap((purse) =>
    budgetIn(standing.record, purse).failures.map(({ at, from }) => ({
      at: new Date(at),
      address: from.split('#')[0] || undefined,
      scope: purse?.startsWith(SCOPE) ? purse.slice(SCOPE.length) : undefined,
      trustedDevice: purse === DEVICES,
    })),
  );
  return {
    ...statusOf(standing, undefined, rules.limit),
    scopes: scopesIn(standing.record).map((scope) => ({ scope, status: statusOf(standing, scope, rules.limit) })),
    exists: accounts && subject.account !== undefined,
    privileged: await directory.isPrivileged(subject),
    allowlisted: await allowlist.has(subject.key),
    recentFailures: failures.reverse().sort((a, b) => +b.at - +a.at),
  };
}

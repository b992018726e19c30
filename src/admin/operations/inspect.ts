import type { Parts } from '../../lockout/engine.js';
import { budgetIn, DEVICES, pursesIn, SCOPE } from '../../lockout/policy/record.js';
import { scopesIn, statusOf } from '../../lockout/policy/status.js';
import type { Status } from '../../lockout/types.js';

/** All that an administrator may want to know of one name. */
export interface Details {
  /** In the default scope. */
  status: Status;
  /** Other scopes that have failures or a lock. */
  scopes: { scope: string; status: Status }[];
  /** The failures that count, or that led to the lock, newest first. */
  failures: { at: Date; address?: string; scope?: string; trustedDevice: boolean }[];
  /** Whether there is such an account; `undefined` without `accounts`. */
  exists: boolean | undefined;
  privileged: boolean;
  allowlisted: boolean;
}

export async function inspect({ context, directory, column, allowlist }: Parts, username: string): Promise<Details> {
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
    status: statusOf(standing, undefined, rules.limit),
    scopes: scopesIn(standing.record).map((scope) => ({ scope, status: statusOf(standing, scope, rules.limit) })),
    failures: failures.reverse().sort((a, b) => +b.at - +a.at),
    exists: accounts && subject.account !== undefined,
    privileged: await directory.isPrivileged(subject),
    allowlisted: await allowlist.has(subject.key),
  };
}

import { budgetIn, budgetNames, DEVICES, SCOPE } from '../../lockout/policy/record.js';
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
  const { settings, lookup, enabledFlag, allowlist } = services.lockoutInternals;
  const { rules, accounts } = settings;
  const subject = await lookup.lookUp(username);
  const state = await enabledFlag.stateOf(subject, 'throw');
  const failures = budgetNames(state.record).flatMap((budget) =>
    budgetIn(state.record, budget).failures.map(({ at, from }) => ({
      at: new Date(at),
      address: from.split('#')[0] || undefined,
      scope: budget?.startsWith(SCOPE) ? budget.slice(SCOPE.length) : undefined,
      trustedDevice: budget === DEVICES,
    })),
  );
  return {
    ...statusOf(state, undefined, rules, settings.now()),
    scopes: scopesIn(state.record).map((scope) => ({ scope, status: statusOf(state, scope, rules, settings.now()) })),
    exists: accounts && subject.account !== undefined,
    privileged: await lookup.isPrivileged(subject),
    allowlisted: await allowlist.has(subject.key),
    recentFailures: failures.reverse().sort((a, b) => +b.at - +a.at),
  };
}

import type { Status } from '../types.js';
import { budgetIn, budgetNames, DEVICES, type LockRecord, SCOPE, scopeBudget } from './record.js';

export interface AccountState {
  readonly username: string;
  /** The `enabled` column; true where there is none. */
  readonly enabled: boolean;
  readonly record: LockRecord;
}

export function statusOf(
  { username, enabled, record }: AccountState,
  scope: string | undefined,
  limit: number,
): Status {
  const budget = budgetIn(record, scopeBudget(scope));
  const failures = budget.failures.length;
  const shut = { failures, remaining: 0 };
  if (record.disabled || !enabled) {
    const cause = record.bannedUntil === undefined ? (record.disabled?.cause ?? 'admin') : 'admin';
    // A trusted device's failures can be what disabled it.
    const byDevices = scope === undefined && cause === 'limit' ? budgetIn(record, DEVICES).failures.length : 0;
    return { username, state: 'disabled', cause, ...shut, failures: failures + byDevices };
  }
  if (record.bannedUntil !== undefined) {
    return { username, state: 'disabled', cause: 'admin', ...shut, until: new Date(record.bannedUntil) };
  }
  if (budget.lockedUntil !== undefined) {
    return { username, state: 'locked', cause: 'limit', ...shut, until: new Date(budget.lockedUntil) };
  }
  return { username, state: 'open', failures, remaining: Math.max(1, limit - failures) };
}

export function scopesIn(record: LockRecord): string[] {
  return budgetNames(record).flatMap((name) => (name?.startsWith(SCOPE) ? [name.slice(SCOPE.length)] : []));
}

/** The status of the scope that is worst off, so that a lock on a second factor shows in a listing. */
export function worstStatusOf(state: AccountState, limit: number): Status {
  return [undefined, ...scopesIn(state.record)]
    .map((scope) => statusOf(state, scope, limit))
    .reduce((worst, status) => (status.remaining < worst.remaining ? status : worst));
}

import type { Status } from '../types.js';
import { type Budget, NOT_TEXT, pausedUntil, totalOf } from './budget.js';
import {
  budgetIn,
  budgetNames,
  capOf,
  DEVICES,
  deviceBudget,
  devicesAreSpent,
  isBanned,
  isCapped,
  type LockRecord,
  type Rules,
  SCOPE,
  scopeBudget,
} from './record.js';

export interface AccountState {
  readonly username: string;
  /** The `enabled` column; true where there is none. */
  readonly enabled: boolean;
  readonly record: LockRecord;
}

const SEVERITY = { open: 0, locked: 1, disabled: 2 };

/** Whether an administrator has shut the account, here or in the column. */
export function hasBan(record: LockRecord, enabled: boolean): boolean {
  return isBanned(record) || (!enabled && !record.disabled);
}

export function statusOf(state: AccountState, scope: string | undefined, rules: Rules, now: number): Status {
  const { username, enabled, record } = state;
  const name = scopeBudget(scope);
  const budget = budgetIn(record, name);
  const failures = budget.failures.length;
  const capped = isCapped(record, name, rules);
  const paused = pauseIn(budget, now);
  const devicesSpent = scope === undefined ? spentDevicesIn(record, rules) : undefined;
  const more = {
    ...(budget.total && { total: totalOf(budget) }),
    ...(capped && { capped }),
    ...(paused && { paused }),
    ...(devicesSpent && { devicesSpent }),
  };
  const shut = { failures, remaining: 0, ...more };
  if (record.disabled || !enabled) {
    const cause = record.bannedUntil === undefined ? (record.disabled?.cause ?? 'admin') : 'admin';
    // A trusted device's failures can be what disabled it.
    const byDevices = scope === undefined && cause === 'limit' ? budgetIn(record, DEVICES).failures.length : 0;
    return { username, state: 'disabled', cause, ...shut, failures: failures + byDevices };
  }
  if (record.bannedUntil !== undefined) {
    return { username, state: 'disabled', cause: 'admin', ...shut, until: new Date(record.bannedUntil) };
  }
  if (capped) return { username, state: 'locked', cause: 'limit', ...shut };
  const until = Math.max(budget.lockedUntil ?? 0, pausedUntil(budget));
  if (until > now) return { username, state: 'locked', cause: 'limit', ...shut, until: new Date(until) };
  const remaining = Math.min(Math.max(1, rules.limit - failures), capOf(name, rules) - totalOf(budget));
  return { username, state: 'open', failures, remaining, ...more };
}

export function scopesIn(record: LockRecord): string[] {
  return budgetNames(record).flatMap((name) => (name?.startsWith(SCOPE) ? [name.slice(SCOPE.length)] : []));
}

/** The status of the scope that is worst off, so that a listing shows a second factor's lock, and devices' failures. */
export function worstStatusOf(state: AccountState, rules: Rules, now: number): Status {
  const worst = [undefined, ...scopesIn(state.record)]
    .map((scope) => statusOf(state, scope, rules, now))
    .reduce((worst, status) => (status.remaining < worst.remaining ? status : worst));
  const byDevices = budgetIn(state.record, DEVICES).failures.filter(({ device }) => device !== undefined).length;
  return worst.state === 'open' ? { ...worst, failures: worst.failures + byDevices } : worst;
}

/** Of two statuses that both hold for a name, the one that keeps it out for longer, or sooner. */
export function stricter(first: Status, second: Status): Status {
  const margin =
    SEVERITY[second.state] - SEVERITY[first.state] ||
    first.remaining - second.remaining ||
    (second.until && first.until ? +second.until - +first.until : 0);
  return margin > 0 ? second : first;
}

function spentDevicesIn(record: LockRecord, rules: Rules): Status['devicesSpent'] {
  if (devicesAreSpent(record, rules)) return 'all';
  const all = budgetIn(record, DEVICES);
  const isSpent = (device: string | undefined): boolean =>
    device !== undefined && deviceBudget(all, device).failures.length >= rules.limit;
  return all.failures.some(({ device }) => isSpent(device)) ? 'one' : undefined;
}

/** Everyone's pause or, failing that, the pause of the client with the most faults. */
function pauseIn(budget: Budget, now: number): Status['paused'] {
  if (pausedUntil(budget) > now) return { until: new Date(pausedUntil(budget)) };
  const client = budget.faultsBy?.find((run) => pausedUntil(budget, run.client) > now)?.client;
  if (client === undefined) return undefined;
  return {
    until: new Date(pausedUntil(budget, client)),
    address: client === NOT_TEXT ? 'malformed' : client || 'unknown',
  };
}

import type { Budget } from './budget.js';
import { budgetIn, DEVICE_SHARES, DEVICES, type LockRecord, type Rules } from './record.js';
import { spellingOf } from './source.js';

export function devicesLimit({ limit }: Rules): number {
  return DEVICE_SHARES * limit;
}

/** Whether all devices together have used up their tries. */
export function devicesAreSpent(record: LockRecord, rules: Rules): boolean {
  return budgetIn(record, DEVICES).failures.length >= devicesLimit(rules);
}

export function isForgotten({ epoch }: LockRecord, device: { epoch: string }): boolean {
  return epoch !== undefined && epoch.id !== device.epoch;
}

/** Whether a device still counts as one: not forgotten, and neither it nor all devices together used up. */
export function isTrusted(record: LockRecord, device: { id: string; epoch: string }, rules: Rules): boolean {
  if (isForgotten(record, device)) return false;
  return (
    !devicesAreSpent(record, rules) && deviceBudget(budgetIn(record, DEVICES), device.id).failures.length < rules.limit
  );
}

/** One device's part of the budget that all share. */
export function deviceBudget(all: Budget, device: string): Budget {
  return {
    failures: all.failures.filter((failure) => failure.device === device),
    leases: all.leases.filter((lease) => lease.device === device),
  };
}

/**
 * A device's login at `at` clears its failures, from whatever address. Without `cap` they stay in the budget that all
 * devices share, until time gives them back. With it, time gives nothing back, so they leave that too.
 */
export function clearDeviceFailures(all: Budget, device: string, from: string, at: number, rules: Rules): Budget {
  const failures = all.failures.map((failure) =>
    failure.device === device && failure.at <= at && spellingOf(failure.from) === spellingOf(from)
      ? { at: failure.at, from: failure.from }
      : failure,
  );
  return { ...all, failures: rules.cap ? failures.filter((failure) => failure.device !== undefined) : failures };
}

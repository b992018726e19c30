import { DAY, HOUR, ladderStep, SECOND } from '../../options/duration.js';

export interface Failure {
  readonly at: number;
  /** Who failed: only a login from the same source clears it. */
  readonly from: string;
  /** The trusted device whose own budget it still uses. */
  readonly device?: string;
}

/** A slot that is reserved for a check in flight. */
export interface Lease {
  readonly id: string;
  readonly until: number;
  readonly device?: string;
}

export interface Budget {
  readonly failures: readonly Failure[];
  readonly leases: readonly Lease[];
  readonly lockedUntil?: number;
  /** How far up the ladder it is, and when its last lock ended or its last failure came. */
  readonly ladder?: { readonly locks: number; readonly quietSince: number };
  /** Checks in a row that threw. */
  readonly faults?: { readonly count: number; readonly at: number };
}

export interface BudgetRules {
  readonly limit: number;
  readonly within: number;
  readonly lockFor: readonly number[];
}

export const EMPTY: Budget = { failures: [], leases: [] };
export const MOST_FAULTS = 20;
const FAULT_PAUSE = 10 * SECOND;
const FAULT_MEMORY = HOUR;
const LADDER_MEMORY = DAY;

/** Drops what time has ended. Gives the same object if that is nothing. */
export function expire<B extends Budget>(budget: B, within: number, now: number): B {
  let next = budget;
  if (budget.leases.some(({ until }) => until <= now)) {
    next = { ...next, leases: budget.leases.filter(({ until }) => until > now) };
  }
  if (budget.lockedUntil !== undefined) {
    // Until then, the failures that led to the lock are kept for the administrator to see.
    if (budget.lockedUntil <= now) next = { ...next, failures: [], lockedUntil: undefined };
  } else if (budget.failures.some(({ at }) => at + within <= now)) {
    next = { ...next, failures: budget.failures.filter(({ at }) => at + within > now) };
  }
  if (budget.ladder && budget.ladder.quietSince + LADDER_MEMORY <= now) next = { ...next, ladder: undefined };
  if (budget.faults && budget.faults.at + FAULT_MEMORY <= now) next = { ...next, faults: undefined };
  return next;
}

/** The time by which `expire` will have left nothing. */
export function endOf(budget: Budget, within: number): number {
  let end = budget.lockedUntil ?? 0;
  if (budget.lockedUntil === undefined) for (const { at } of budget.failures) end = Math.max(end, at + within);
  for (const { until } of budget.leases) end = Math.max(end, until);
  if (budget.ladder) end = Math.max(end, budget.ladder.quietSince + LADDER_MEMORY);
  return budget.faults ? Math.max(end, budget.faults.at + FAULT_MEMORY) : end;
}

/** Until when checks are paused because they keep throwing. One in flight may yet end the run, so others wait for it. */
export function pausedUntil({ faults, leases }: Budget): number {
  return faults && faults.count >= MOST_FAULTS && leases.length === 0 ? faults.at + FAULT_PAUSE : 0;
}

/** Whether one more check may start: only if the limit would hold were every check in flight to be wrong. */
export function hasSlot({ failures, leases, faults }: Budget, limit: number): boolean {
  // A lowered limit or an outage can leave too many failures and no lock. The next wrong answer then locks.
  if (leases.length === 0) return true;
  return failures.length + leases.length < limit && (!faults || faults.count + leases.length < MOST_FAULTS);
}

export function hasLease(budget: Budget, lease: Lease): boolean {
  return budget.leases.some(({ id }) => id === lease.id);
}

export function addLease<B extends Budget>(budget: B, lease: Lease): B {
  return { ...budget, leases: [...budget.leases, lease] };
}

export function release<B extends Budget>(budget: B, lease: Lease): B {
  return hasLease(budget, lease) ? { ...budget, leases: budget.leases.filter(({ id }) => id !== lease.id) } : budget;
}

export function addFailure<B extends Budget>(budget: B, failure: Failure): B {
  const next = { ...budget, failures: [...budget.failures, failure] };
  return budget.ladder ? { ...next, ladder: { locks: budget.ladder.locks, quietSince: failure.at } } : next;
}

export function addFault<B extends Budget>(budget: B, now: number): B {
  return { ...budget, faults: { count: (budget.faults?.count ?? 0) + 1, at: now } };
}

export function nextLock(budget: Budget): number {
  return (budget.ladder?.locks ?? 0) + 1;
}

export function lock<B extends Budget>(budget: B, rules: BudgetRules, now: number): B & { lockedUntil: number } {
  const locks = nextLock(budget);
  const lockedUntil = now + ladderStep(rules.lockFor, locks);
  return { ...budget, lockedUntil, ladder: { locks, quietSince: lockedUntil } };
}

/** A login clears its own source's failures and nobody else's, or the owner would refill the attacker's budget. */
export function clearFailuresFrom<B extends Budget>(budget: B, from: string): B {
  if (budget.failures.length === 0 && !budget.ladder) return budget;
  const failures = budget.failures.filter((failure) => failure.from !== from);
  return { ...budget, failures, ladder: failures.length === 0 ? undefined : budget.ladder };
}

/** Checks in flight keep their slots. */
export function refill<B extends Budget>(budget: B): B {
  return { ...budget, failures: [], lockedUntil: undefined, ladder: undefined, faults: undefined };
}

export function isEmpty(budget: Budget): boolean {
  return budget.failures.length === 0 && budget.lockedUntil === undefined && !budget.ladder && !budget.faults;
}

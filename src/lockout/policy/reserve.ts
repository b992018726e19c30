import {
  addLease,
  type Budget,
  faultCount,
  hasLease,
  type Lease,
  MOST_FAULTS,
  pausedUntil,
  totalOf,
} from './budget.js';
import {
  type BudgetName,
  budgetIn,
  capOf,
  DEVICES,
  deviceBudget,
  devicesLimit,
  isCapped,
  type LockRecord,
  type Rules,
  scopeBudget,
  withBudget,
} from './record.js';

type Reason =
  | 'locked'
  | 'disabled'
  | 'capped'
  | 'challenge'
  | 'faults'
  | 'address'
  | 'site'
  | 'sprayed'
  | 'allowlist'
  | 'busy'
  | 'full';

export interface Refusal {
  readonly is: 'refused';
  readonly reason: Reason;
  readonly until?: number;
}

/** What the policy needs to know of who is asking. */
export interface Claimant {
  /** Whose faults these are: an address, or `NOT_TEXT`. */
  readonly client?: string;
  readonly challengePassed?: boolean;
}

/** A check's claim on a budget. A lease with a `device` draws on the devices' budget. */
export interface Claim extends Claimant {
  readonly lease: Lease;
  readonly scope?: string;
  /** Set if the record is shared with other spellings, and the name that was typed is not its own. */
  readonly variant?: string;
  /** A device that comes as a stranger, since its tries are used up. */
  readonly spentDevice?: string;
}

export const DISABLED: Refusal = { is: 'refused', reason: 'disabled' };
const CAPPED: Refusal = { is: 'refused', reason: 'capped' };
const CHALLENGE: Refusal = { is: 'refused', reason: 'challenge' };

export function budgetNameOf({ lease, scope }: Claim): BudgetName {
  return lease.device === undefined ? scopeBudget(scope) : DEVICES;
}

export function hasClaim(record: LockRecord, claim: Claim): boolean {
  return hasLease(budgetIn(record, budgetNameOf(claim)), claim.lease);
}

export function isDisabled(record: LockRecord, now: number): boolean {
  return record.disabled !== undefined || (record.bannedUntil ?? 0) > now;
}

/** Whether passing a challenge would end the refusal. */
export function wantsChallenge({ reason }: Refusal): boolean {
  return reason === 'challenge' || reason === 'site';
}

/** Why nobody may use this budget now, if so. */
export function refusalForAll(record: LockRecord, name: BudgetName, rules: Rules, now: number): Refusal | undefined {
  if (isDisabled(record, now)) return DISABLED;
  if (isCapped(record, name, rules)) return CAPPED;
  const { lockedUntil = 0 } = budgetIn(record, name);
  return lockedUntil > now ? { is: 'refused', reason: 'locked', until: lockedUntil } : undefined;
}

/** Why this claimant may not, though others may. */
export function refusalFor(
  claimant: Claimant,
  record: LockRecord,
  name: BudgetName,
  rules: Rules,
  now: number,
): Refusal | undefined {
  const budget = budgetIn(record, name);
  // A check in flight may yet end a run of faults, so others wait for it.
  const until = budget.leases.length === 0 ? pausedUntil(budget, claimant.client) : 0;
  if (until > now) return { is: 'refused', reason: 'faults', until };
  return triesBeforeChallenge(claimant, budget, name, rules) <= 0 ? CHALLENGE : undefined;
}

/** Step one, before the check. `'wait'`: every slot is in flight. */
export function reserve(
  record: LockRecord,
  claim: Claim,
  rules: Rules,
  now: number,
): [LockRecord, Refusal | 'reserved' | 'wait'] {
  const name = budgetNameOf(claim);
  const budget = budgetIn(record, name);
  // A client may send a write twice after reconnecting.
  if (hasClaim(record, claim)) return [record, 'reserved'];
  const refusal = refusalForAll(record, name, rules, now) ?? refusalFor(claim, record, name, rules, now);
  if (refusal) return [record, refusal];
  if (!hasSlot(budget, claim, rules)) return [record, 'wait'];
  return [withBudget(record, name, addLease(budget, claim.lease)), 'reserved'];
}

/** Whether one more check may start: only if every limit would hold were each check in flight to be wrong. */
function hasSlot(budget: Budget, claim: Claim, rules: Rules): boolean {
  const inFlight = budget.leases.length;
  // A lowered limit or an outage can leave too many failures and no lock. The next wrong answer then locks.
  if (inFlight === 0) return true;
  const faults = faultCount(budget, claim.client ?? '');
  if (faults > 0 && faults + inFlight >= MOST_FAULTS) return false;
  const { device } = claim.lease;
  if (device !== undefined) {
    const own = deviceBudget(budget, device);
    return (
      budget.failures.length + inFlight < devicesLimit(rules) && own.failures.length + own.leases.length < rules.limit
    );
  }
  const name = scopeBudget(claim.scope);
  const beforeLock = rules.limit - budget.failures.length;
  const beforeCap = capOf(name, rules) - totalOf(budget);
  return inFlight < Math.min(beforeLock, beforeCap, triesBeforeChallenge(claim, budget, name, rules));
}

export function triesBeforeChallenge(
  { challengePassed }: Claimant,
  budget: Budget,
  name: BudgetName,
  rules: Rules,
): number {
  if (rules.challengeAfter === undefined || challengePassed || name !== undefined) return Infinity;
  // Without the second, two guesses a day would cap anyone for free.
  return Math.min(rules.challengeAfter - budget.failures.length, capOf(name, rules) / 2 - totalOf(budget));
}

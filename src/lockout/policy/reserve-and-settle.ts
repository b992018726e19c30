import {
  addFailure,
  addFault,
  addLease,
  type Budget,
  clearFailuresFrom,
  hasLease,
  hasSlot,
  type Lease,
  lock,
  nextLock,
  pausedUntil,
  release,
} from './budget.js';
import { type BudgetName, budgetIn, DEVICES, type LockRecord, type Rules, scopeBudget, withBudget } from './record.js';

export interface Refusal {
  readonly is: 'refused';
  readonly reason: 'locked' | 'disabled' | 'address' | 'allowlist' | 'busy' | 'faults' | 'full';
  readonly until?: number;
}

/** A check's claim on a budget. A lease with a `device` draws on the devices' budget. */
export interface Claim {
  readonly lease: Lease;
  readonly scope?: string;
}

export type Answer =
  | { readonly is: 'right'; readonly from: string }
  | {
      readonly is: 'wrong';
      readonly from: string;
      readonly at: number;
      readonly privileged?: boolean;
      /** The password's hash under each secret, the current one first. */
      readonly hashes?: readonly string[];
    }
  /** The check threw, or ran out of time. */
  | { readonly is: 'fault' }
  /** Give the slot back and change nothing else. */
  | { readonly is: 'void' };

export type Verdict =
  | { readonly is: 'uncounted' | 'late' | 'counted' | 'disabled' }
  | { readonly is: 'locked'; readonly until: number }
  | Refusal;

export const DISABLED: Refusal = { is: 'refused', reason: 'disabled' };
/** All of an account's devices together get this many times `limit`. */
export const DEVICE_SHARES = 4;
const REPEATS_KEPT = 3;

export function budgetNameOf({ lease, scope }: Claim): BudgetName {
  return lease.device === undefined ? scopeBudget(scope) : DEVICES;
}

/** Whether a wrong answer went into the count. */
export function isCounted({ is }: Verdict): boolean {
  return is === 'counted' || is === 'locked' || is === 'disabled';
}

export function isDisabled(record: LockRecord, now: number): boolean {
  return record.disabled !== undefined || (record.bannedUntil ?? 0) > now;
}

/** Why no check may run on this budget now, if so. */
export function refusalOf(record: LockRecord, name: BudgetName, now: number): Refusal | undefined {
  if (isDisabled(record, now)) return DISABLED;
  const budget = budgetIn(record, name);
  if ((budget.lockedUntil ?? 0) > now) return { is: 'refused', reason: 'locked', until: budget.lockedUntil };
  const until = pausedUntil(budget);
  return until > now ? { is: 'refused', reason: 'faults', until } : undefined;
}

/** Whether a device still counts as one: not forgotten, and neither it nor all devices together used up. */
export function isTrusted(record: LockRecord, device: { id: string; epoch: string }, { limit }: Rules): boolean {
  if (record.epoch && record.epoch.id !== device.epoch) return false;
  const all = budgetIn(record, DEVICES);
  return all.failures.length < limit * DEVICE_SHARES && deviceBudget(all, device.id).failures.length < limit;
}

/** Step one, before the check. `'wait'`: every slot is in flight. */
export function reserve(
  record: LockRecord,
  claim: Claim,
  { limit }: Rules,
  now: number,
): [LockRecord, Refusal | 'reserved' | 'wait'] {
  const name = budgetNameOf(claim);
  const budget = budgetIn(record, name);
  // A client may send a write twice after reconnecting.
  if (hasLease(budget, claim.lease)) return [record, 'reserved'];
  const refusal = refusalOf(record, name, now);
  if (refusal) return [record, refusal];
  const { device } = claim.lease;
  const free =
    device === undefined
      ? hasSlot(budget, limit)
      : hasSlot(budget, limit * DEVICE_SHARES) && hasSlot(deviceBudget(budget, device), limit);
  return free ? [withBudget(record, name, addLease(budget, claim.lease)), 'reserved'] : [record, 'wait'];
}

/** Step two, after the check. */
export function settle(
  record: LockRecord,
  claim: Claim,
  answer: Answer,
  rules: Rules,
  now: number,
): [LockRecord, Verdict] {
  const name = budgetNameOf(claim);
  const put = (next: Budget): LockRecord => withBudget(record, name, next);
  let budget = release(budgetIn(record, name), claim.lease);
  if (answer.is === 'fault') return [put(addFault(budget, now)), { is: 'uncounted' }];
  if (claim.lease.until <= now) return [put(budget), { is: 'late' }];
  // A ban that came during the check gives right and wrong answers the same reply.
  const refusal = refusalOf(record, name, now);
  if (refusal && refusal.reason !== 'faults') return [put(budget), refusal];
  if (answer.is === 'void') return [put(budget), { is: 'uncounted' }];

  if (budget.faults) budget = { ...budget, faults: undefined };
  const { device } = claim.lease;
  if (answer.is === 'right') {
    const cleared =
      device === undefined ? clearFailuresFrom(budget, answer.from) : clearDeviceFailures(budget, device, answer.from);
    return [put(cleared), { is: 'uncounted' }];
  }
  const { hashes, from, at } = answer;
  if (hashes?.some((hash) => record.repeats?.includes(hash)))
    return [withRepeat(put(budget), hashes), { is: 'uncounted' }];

  budget = addFailure(budget, device === undefined ? { at, from } : { at, from, device });
  const counted = withRepeat(put(budget), hashes);
  const own = device === undefined ? budget : deviceBudget(budget, device);
  if (own.failures.length < rules.limit) return [counted, { is: 'counted' }];
  // In disable mode a device has no timed lock to pass, and going on as a stranger would only double the limit.
  if (nextLock(own) >= rules.disableAt && !answer.privileged) {
    const disabled = { id: claim.lease.id, cause: 'limit', scope: claim.scope } as const;
    return [{ ...counted, disabled }, { is: 'disabled' }];
  }
  // Otherwise a device at its limit locks nothing: it just stops being trusted.
  if (device !== undefined) return [counted, { is: 'counted' }];
  const locked = lock(budget, rules, now);
  return [withRepeat(put(locked), hashes), { is: 'locked', until: locked.lockedUntil }];
}

function deviceBudget(all: Budget, device: string): Budget {
  return {
    failures: all.failures.filter((failure) => failure.device === device),
    leases: all.leases.filter((lease) => lease.device === device),
  };
}

/** The failures leave the device's own budget, but stay in the cap that all devices share. */
function clearDeviceFailures(all: Budget, device: string, from: string): Budget {
  const failures = all.failures.map((one) => (one.device === device && one.from === from ? { at: one.at, from } : one));
  return { ...all, failures };
}

function withRepeat(record: LockRecord, hashes: readonly string[] | undefined): LockRecord {
  if (!hashes) return record;
  const others = record.repeats?.filter((hash) => !hashes.includes(hash)) ?? [];
  return { ...record, repeats: [...hashes.slice(0, 1), ...others].slice(0, REPEATS_KEPT) };
}

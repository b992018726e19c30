import {
  addFailure,
  addFault,
  addToTotal,
  type Budget,
  clearFailuresFrom,
  clearFaults,
  lock,
  nextLock,
  release,
  totalOf,
  withoutTotal,
  withVariant,
} from './budget.js';
import {
  budgetIn,
  capOf,
  clearDeviceFailures,
  DEVICES,
  deviceBudget,
  isCapped,
  type LockRecord,
  type Rules,
  withBudget,
} from './record.js';
import { budgetNameOf, type Claim, hasClaim, type Refusal, refusalForAll } from './reserve.js';

interface Wrong {
  readonly is: 'wrong';
  readonly from: string;
  readonly at: number;
  readonly privileged?: boolean;
  /** The password's hash under each secret, the current one first. */
  readonly hashes?: readonly string[];
}

export type Answer =
  | { readonly is: 'right'; readonly from: string }
  | Wrong
  /** The check threw, or ran out of time. */
  | { readonly is: 'fault' }
  /** Wrong, but the application says that it was no wrong password. A record takes it as `'void'`. */
  | { readonly is: 'exempt' }
  /** Give the slot back and change nothing else. */
  | { readonly is: 'void' };

/** A wrong answer went into the count. The other fields say what it caused. */
export interface Counted {
  readonly is: 'counted';
  readonly failures: number;
  readonly remaining: number;
  readonly lockedUntil?: number;
  readonly disabled?: boolean;
  readonly capped?: boolean;
}

export type Verdict = { readonly is: 'uncounted' | 'late' } | Counted | Refusal;

export const VOID: Answer = { is: 'void' };
export const UNCOUNTED: Verdict = { is: 'uncounted' };
const REPEATS_KEPT = 3;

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
  const budget = release(budgetIn(record, name), claim.lease);
  if (answer.is === 'fault') return [put(addFault(budget, claim.client ?? '', now)), UNCOUNTED];
  if (claim.lease.until <= now) return [put(budget), { is: 'late' }];
  // A ban that came during the check gives right and wrong answers the same reply.
  const refusal = refusalForAll(record, name, rules, now);
  if (refusal || answer.is === 'void' || answer.is === 'exempt') return [put(budget), refusal ?? UNCOUNTED];

  const answered = put(clearFaults(budget, claim.client ?? ''));
  if (answer.is === 'right') return [logIn(answered, claim, answer.from, rules, Infinity), UNCOUNTED];
  const isRepeat = answer.hashes?.some((hash) => record.repeats?.includes(hash));
  const noted = withRepeat(answered, answer.hashes);
  return isRepeat ? [noted, UNCOUNTED] : count(noted, claim, answer, rules, now);
}

/** What a right answer clears, of the failures up to `at`. */
export function logIn(record: LockRecord, claim: Claim, from: string, rules: Rules, at: number): LockRecord {
  const name = budgetNameOf(claim);
  const budget = budgetIn(record, name);
  const { device } = claim.lease;
  if (device !== undefined) return withBudget(record, name, clearDeviceFailures(budget, device, from, at, rules));
  const cleared = clearFailuresFrom(budget, withVariant(from, claim.variant), at);
  // Another scope's total is of wrong answers in a row.
  const resetsTotal = name !== undefined && budget.total && rules.cap;
  const next = withBudget(record, name, resetsTotal ? withoutTotal(cleared) : cleared);
  // Under a cap time gives nothing back, so a few bad days would otherwise end all trust.
  if (!rules.cap || claim.spentDevice === undefined) return next;
  return withBudget(next, DEVICES, clearDeviceFailures(budgetIn(next, DEVICES), claim.spentDevice, from, at, rules));
}

/** Whether `found` holds the failure that was `written`, though the store said that the write had lost a race. */
export function holdsFailure(found: LockRecord, written: LockRecord, claim: Claim, answer: Wrong): boolean {
  const name = budgetNameOf(claim);
  const from = withVariant(answer.from, claim.variant);
  const alike = (record: LockRecord): number =>
    budgetIn(record, name).failures.filter((one) => one.at === answer.at && one.from === from).length;
  return !hasClaim(found, claim) && alike(written) > 0 && alike(found) >= alike(written);
}

/** How many more wrong answers the holder of this claim would have checked. */
export function triesLeft(record: LockRecord, claim: Claim, rules: Rules): number {
  const name = budgetNameOf(claim);
  const budget = budgetIn(record, name);
  const beforeLock = rules.limit - ownPart(budget, claim).failures.length;
  return Math.max(0, Math.min(beforeLock, capOf(name, rules) - totalOf(budget)));
}

function count(record: LockRecord, claim: Claim, answer: Wrong, rules: Rules, now: number): [LockRecord, Counted] {
  const name = budgetNameOf(claim);
  const { id, device } = claim.lease;
  const failure = { at: answer.at, from: withVariant(answer.from, claim.variant) };
  let budget = addFailure(budgetIn(record, name), device === undefined ? failure : { ...failure, device });
  if (rules.cap && device === undefined) {
    budget = addToTotal(budget, [id]);
    budget = { ...budget, capReported: totalOf(budget) >= capOf(name, rules), reportedFor: totalOf(budget) };
  }
  const next = withBudget(record, name, budget);
  const own = ownPart(budget, claim);
  const failures = own.failures.length;
  const capped = isCapped(next, name, rules);
  const counted: Counted = { is: 'counted', failures, remaining: triesLeft(next, claim, rules), capped };
  if (failures < rules.limit) return [next, counted];
  // In disable mode a device has no timed lock to pass, and going on as a stranger would only double the limit.
  if (nextLock(own) >= rules.disableAt && !answer.privileged) {
    const disabled = { id, cause: 'limit', scope: claim.scope } as const;
    return [
      { ...next, disabled },
      { ...counted, disabled: true },
    ];
  }
  // Otherwise a device at its limit locks nothing: it just stops being trusted.
  if (device !== undefined) return [next, counted];
  const locked = lock(budget, rules, now);
  return [withBudget(next, name, locked), { ...counted, lockedUntil: locked.lockedUntil }];
}

function ownPart(budget: Budget, { lease }: Claim): Budget {
  return lease.device === undefined ? budget : deviceBudget(budget, lease.device);
}

function withRepeat(record: LockRecord, hashes: readonly string[] | undefined): LockRecord {
  if (!hashes) return record;
  const others = record.repeats?.filter((hash) => !hashes.includes(hash)) ?? [];
  return { ...record, repeats: [...hashes.slice(0, 1), ...others].slice(0, REPEATS_KEPT) };
}

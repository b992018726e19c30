import { HOUR } from '../../options/duration.js';
import { type Budget, type BudgetRules, EMPTY, endOf, expire } from './budget.js';

export interface Disabled {
  /** Tells one disable from the next. */
  readonly id: string;
  readonly cause: 'limit' | 'admin';
  /** The scope whose limit was reached, if not the default one. */
  readonly scope?: string;
  /** Whether the `enabled` column is known to have been set to false. */
  readonly written?: boolean;
  /** It was found in the column, and not made here. */
  readonly byHand?: boolean;
  /** An unlock is under way, and until then nobody else is to compare it with the column. */
  readonly liftingUntil?: number;
}

/** All that is known of one account, name or address. Its own budget fields are those of the default scope. */
export interface LockRecord extends Budget {
  /** Other budgets: `scope:NAME`, and `devices`, which all trusted devices share. */
  readonly others?: Readonly<Record<string, Budget>>;
  /** For a record that is keyed on an id: the account's name, and the type of the id. */
  readonly owner?: { readonly name: string; readonly type: string };
  readonly disabled?: Disabled;
  readonly bannedUntil?: number;
  /** Keyed hashes of the last wrong passwords, newest first. */
  readonly repeats?: readonly string[];
  /** While older device tokens may be about, only those of this epoch count. */
  readonly epoch?: { readonly id: string; readonly until: number };
  /** Unlock links work while they carry this series. */
  readonly link?: { readonly series?: string; readonly sentAt: number };
}

export interface Rules extends BudgetRules {
  /** The lock in a row that disables instead: 1 in disable mode, `Infinity` for never. */
  readonly disableAt: number;
}

/** A step of the policy: pure, so that it can be run again when another process wrote first. */
export type Change<Decision> = (record: LockRecord, now: number) => readonly [LockRecord, Decision];

/** Names a budget within a record. */
export type BudgetName = string | undefined;

export const DEVICES = 'devices';
export const SCOPE = 'scope:';
export const LINK_LIFE = HOUR;

export function scopeBudget(scope: string | undefined): BudgetName {
  return scope === undefined ? undefined : SCOPE + scope;
}

export function budgetIn(record: LockRecord, name: BudgetName): Budget {
  return name === undefined ? record : (record.others?.[name] ?? EMPTY);
}

/** `budget` must have been made from `budgetIn(record, name)`. */
export function withBudget(record: LockRecord, name: BudgetName, budget: Budget): LockRecord {
  if (budget === budgetIn(record, name)) return record;
  if (name === undefined) return budget;
  const others = Object.entries({ ...record.others, [name]: budget }).filter(([, one]) => endOf(one, 1) > 0);
  return { ...record, others: others.length > 0 ? Object.fromEntries(others) : undefined };
}

export function budgetNames(record: LockRecord): BudgetName[] {
  return [undefined, ...Object.keys(record.others ?? {})];
}

export function mapBudgets(record: LockRecord, map: (budget: Budget, name: BudgetName) => Budget): LockRecord {
  if (!record.others) return map(record, undefined);
  return budgetNames(record).reduce((next, name) => withBudget(next, name, map(budgetIn(next, name), name)), record);
}

/** The record as it stands at `now`. Every other function of the policy is given this. */
export function asOf(record: LockRecord, within: number, now: number): LockRecord {
  let next = mapBudgets(record, (budget) => expire(budget, record.disabled ? Infinity : within, now));
  if (next.bannedUntil !== undefined && next.bannedUntil <= now) next = { ...next, bannedUntil: undefined };
  if (next.epoch && next.epoch.until <= now) next = { ...next, epoch: undefined };
  if (next.link && next.link.sentAt + LINK_LIFE <= now) next = { ...next, link: undefined };
  return next;
}

/** The time after which nothing in the record matters. */
export function expiryOf(record: LockRecord, within: number): number {
  if (record.disabled) return Infinity;
  let end = Math.max(endOf(record, within), record.bannedUntil ?? 0, record.epoch?.until ?? 0);
  if (record.link) end = Math.max(end, record.link.sentAt + LINK_LIFE);
  if (record.others) for (const budget of Object.values(record.others)) end = Math.max(end, endOf(budget, within));
  return end;
}

/** When the last lock in any scope ends, or 0. */
export function lastLockEnd(record: LockRecord): number {
  if (!record.others) return record.lockedUntil ?? 0;
  return Math.max(...budgetNames(record).map((name) => budgetIn(record, name).lockedUntil ?? 0));
}

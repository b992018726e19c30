import { DAY, HOUR } from '../../options/duration.js';
import { type Budget, type BudgetRules, EMPTY, endOf, expire, pausedUntil, spellingOf, totalOf } from './budget.js';

export interface Disabled {
  /** Tells one disable from the next. */
  readonly id: string;
  readonly cause: 'limit' | 'admin';
  /** The scope whose limit was reached, if not the default one. */
  readonly scope?: string;
  /** Whether the `enabled` column is known to have been set to false. */
  readonly written?: boolean;
  /** Who made the ban and why, which the audit log keeps only for a while. */
  readonly note?: { readonly by?: string; readonly reason?: string };
  /** It was found in the column, and not made here. */
  readonly byHand?: boolean;
  /** An unlock is under way, and until then nobody else is to compare it with the column. */
  readonly liftingUntil?: number;
  /** Beneath a ban: the disable that failures caused, which other spellings of the name share. */
  readonly automatic?: Disabled;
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
  /** Unlock links work while they carry this series. `writeId` tells one process's write from another's like it. */
  readonly link?: {
    readonly series?: string;
    readonly sentAt: number;
    readonly unused?: number;
    readonly writeId?: string;
    /** A hash of the name that the account had. */
    readonly to?: string;
    /** The last one's mail did not leave. */
    readonly failed?: true;
  };
  // These two last as long as `link`. They stand beside it because an earlier release writes `link` anew.
  /** When links were sent before their gap had passed. */
  readonly waivers?: readonly number[];
  /** The browser that used the last link, and the epoch of the device that it got. */
  readonly redeemed?: { readonly browser: string; readonly at: number; readonly epoch?: string };
}

export interface Rules extends BudgetRules {
  /** The lock in a row that disables instead: 1 in disable mode, `Infinity` for never. */
  readonly disableAt: number;
  readonly cap?: number;
  readonly challengeAfter?: number;
}

/** A step of the policy: pure, so that it can be run again when another process wrote first. */
export type Change<Decision> = (record: LockRecord, now: number) => readonly [LockRecord, Decision];

/** Names a budget within a record. */
export type BudgetName = string | undefined;

export const DEVICES = 'devices';
export const SCOPE = 'scope:';
export const LINK_LIFE = HOUR;
export const DEVICE_LIFE = 180 * DAY;
/** All of an account's devices together get this many times `limit`. */
export const DEVICE_SHARES = 4;
const LONGEST_DEVICE_WINDOW = 30 * DAY;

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

/**
 * How long a budget's failures count. Were the devices' to last for ever, years of typos would end all trust. Under a
 * cap they outlast every token that there was at the time, so that a hoard of tokens gets its tries only once.
 */
export function windowOf(name: BudgetName, { within, cap }: Rules): number {
  return name !== DEVICES ? within : cap ? DEVICE_LIFE : Math.min(within, LONGEST_DEVICE_WINDOW);
}

/** The total at which a budget is capped. In the default scope, the devices' tries are a part of `cap`. */
export function capOf(name: BudgetName, { cap, limit }: Rules): number {
  return !cap || name === DEVICES ? Infinity : name === undefined ? cap - DEVICE_SHARES * limit : cap;
}

export function isCapped(record: LockRecord, name: BudgetName, rules: Rules): boolean {
  return rules.cap !== undefined && totalOf(budgetIn(record, name)) >= capOf(name, rules);
}

/** Marks the budgets that are capped and not yet known to be, and gives those of them that are news. */
export function noteCaps(record: LockRecord, rules: Rules): [LockRecord, readonly BudgetName[]] {
  const news: BudgetName[] = [];
  const noted = mapBudgets(record, (budget, name) => {
    if (budget.capReported || !isCapped(record, name, rules)) return budget;
    // An earlier release has reported a total that it took exactly to the cap.
    if (budget.reportedFor === totalOf(budget) || totalOf(budget) > capOf(name, rules)) news.push(name);
    return { ...budget, capReported: true };
  });
  return [noted, news];
}

/** The record as it stands at `now`. Every other function of the policy is given this. */
export function asOf(record: LockRecord, rules: Rules, now: number): LockRecord {
  let next = mapBudgets(record, (budget, name) =>
    expire(budget, record.disabled ? Infinity : windowOf(name, rules), now),
  );
  if (next.bannedUntil !== undefined && next.bannedUntil <= now) next = { ...next, bannedUntil: undefined };
  if (next.epoch && next.epoch.until <= now) next = { ...next, epoch: undefined };
  if (next.link && next.link.sentAt + LINK_LIFE <= now) {
    next = { ...next, link: undefined, waivers: undefined, redeemed: undefined };
  }
  return next;
}

/** The time after which nothing in the record matters. */
export function expiryOf(record: LockRecord, rules: Rules): number {
  if (record.disabled) return Infinity;
  let end = Math.max(endOf(record, rules.within), record.bannedUntil ?? 0, record.epoch?.until ?? 0);
  if (record.link) end = Math.max(end, record.link.sentAt + LINK_LIFE);
  for (const name in record.others) end = Math.max(end, endOf(budgetIn(record, name), windowOf(name, rules)));
  return end;
}

/** When the last lock or pause for everyone ends in any scope: `Infinity` under a cap, and 0 if there is none. */
export function lastLockEnd(record: LockRecord, rules: Rules): number {
  const endIn = (name: BudgetName): number => {
    const budget = budgetIn(record, name);
    return isCapped(record, name, rules) ? Infinity : Math.max(budget.lockedUntil ?? 0, pausedUntil(budget));
  };
  return record.others ? Math.max(...budgetNames(record).map(endIn)) : endIn(undefined);
}

/** Whether the record holds a ban by an administrator. */
export function isBanned({ disabled, bannedUntil }: LockRecord): boolean {
  return disabled?.cause === 'admin' || bannedUntil !== undefined;
}

export function hasTotal(record: LockRecord): boolean {
  return record.total !== undefined || (record.others !== undefined && Object.values(record.others).some(totalOf));
}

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

// Without `accounts`, the record of `alice` also counts the failures of `álice`, which a database may take for the
// same name. The two share its locks and automatic disables, but not what an administrator did to `alice`.

/** The record as a name sees it: whole if `variant` is not set. */
export function seenBy(variant: string | undefined, record: LockRecord): LockRecord {
  if (!variant || (record.bannedUntil === undefined && record.disabled?.cause !== 'admin')) return record;
  return { ...record, bannedUntil: undefined, disabled: automaticDisable(record) };
}

/** Runs a step of the policy on what that name sees, and puts the bans back. */
export function changeAs<Decision>(variant: string | undefined, change: Change<Decision>): Change<Decision> {
  if (!variant) return change;
  return (record, now) => {
    const seen = seenBy(variant, record);
    const [next, decision] = change(seen, now);
    if (next === seen) return [record, decision];
    const { bannedUntil, disabled: ban } = record;
    const disabled = ban?.cause === 'admin' ? { ...ban, automatic: next.disabled } : next.disabled;
    return [{ ...next, bannedUntil, disabled }, decision];
  };
}

/** The disable that failures caused, even if a ban lies over it. */
export function automaticDisable({ disabled }: LockRecord): Disabled | undefined {
  return disabled?.cause === 'admin' ? disabled.automatic : disabled;
}

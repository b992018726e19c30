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

/** The locks in a row, when the last ended or the last failure came, and the source that caused them all. */
export type Ladder = { readonly locks: number; readonly quietSince: number; readonly from?: string };

export interface Budget extends Faults {
  readonly failures: readonly Failure[];
  readonly leases: readonly Lease[];
  readonly lockedUntil?: number;
  readonly ladder?: Ladder;
  /** The wrong answers that count towards `cap`, by the ids of their leases, so that none is ever added twice. */
  readonly total?: readonly string[];
  /** Whether the total has been reported as capped. Earlier releases do not set it. */
  readonly capReported?: boolean;
  /** The size of the total when that was set. An earlier release may have added to it since. */
  readonly reportedFor?: number;
}

export interface BudgetRules {
  readonly limit: number;
  readonly within: number;
  readonly lockFor: readonly number[];
}

export const EMPTY: Budget = { failures: [], leases: [] };
export const LADDER_MEMORY = DAY;

/** Drops what time has ended. Gives the same object if that is nothing. */
export function expire<B extends Budget>(budget: B, within: number, now: number): B {
  let next = expireFaults(budget, now);
  if (budget.leases.some(({ until }) => until <= now)) {
    next = { ...next, leases: budget.leases.filter(({ until }) => until > now) };
  }
  if (budget.lockedUntil !== undefined) {
    // Until then, the failures that led to the lock are kept for the administrator to see.
    if (budget.lockedUntil <= now) next = { ...next, failures: [], lockedUntil: undefined };
  } else if (budget.failures.some(({ at }) => at + within <= now)) {
    next = { ...next, failures: budget.failures.filter(({ at }) => at + within > now) };
  }
  return budget.ladder && budget.ladder.quietSince + LADDER_MEMORY <= now ? { ...next, ladder: undefined } : next;
}

/** The time by which `expire` will have left nothing. */
export function endOf(budget: Budget, within: number): number {
  if (budget.total) return Infinity;
  let end = Math.max(budget.lockedUntil ?? 0, endOfFaults(budget));
  if (budget.lockedUntil === undefined) for (const { at } of budget.failures) end = Math.max(end, at + within);
  for (const { until } of budget.leases) end = Math.max(end, until);
  return budget.ladder ? Math.max(end, budget.ladder.quietSince + LADDER_MEMORY) : end;
}

export function totalOf(budget: Budget): number {
  return budget.total?.length ?? 0;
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
  return budget.ladder ? { ...next, ladder: { ...budget.ladder, quietSince: failure.at } } : next;
}

export function addToTotal<B extends Budget>(budget: B, ids: readonly string[]): B {
  return ids.length > 0 ? { ...budget, total: [...new Set([...(budget.total ?? []), ...ids])] } : budget;
}

export function withoutTotal<B extends Budget>(budget: B): B {
  return budget.total ? { ...budget, total: undefined, capReported: undefined, reportedFor: undefined } : budget;
}

export function nextLock({ ladder }: { readonly ladder?: Ladder }): number {
  return (ladder?.locks ?? 0) + 1;
}

export function lock<B extends Budget>(budget: B, rules: BudgetRules, now: number): B & { lockedUntil: number } {
  const locks = nextLock(budget);
  const lockedUntil = now + ladderStep(rules.lockFor, locks);
  const sources = budget.failures.map(({ from }) => from);
  const from = commonSource(budget.ladder ? [budget.ladder.from, ...sources] : sources);
  return { ...budget, lockedUntil, ladder: { locks, quietSince: lockedUntil, from } };
}

/**
 * A login at `at` clears its own source's failures, and a ladder that this source climbed alone. Were it to clear
 * more, the owner would refill the attacker's budget.
 */
export function clearFailuresFrom<B extends Budget>(budget: B, from: string, at: number): B {
  if (budget.failures.length === 0 && !budget.ladder) return budget;
  const failures = budget.failures.filter((failure) => failure.from !== from || failure.at > at);
  const resets = failures.length === 0 && budget.ladder?.from === from;
  return { ...budget, failures, ladder: resets ? undefined : budget.ladder };
}

/** Checks in flight keep their slots, and the total stays. */
export function refill<B extends Budget>(budget: B): B {
  return { ...budget, failures: [], lockedUntil: undefined, ladder: undefined, faults: undefined, faultsBy: undefined };
}

/** Whether `refill` has nothing to do. */
export function isEmpty({ failures, lockedUntil, ladder, faults, faultsBy }: Budget): boolean {
  return failures.length === 0 && lockedUntil === undefined && !ladder && !faults && !faultsBy;
}

type Run = { readonly count: number; readonly at: number };

/**
 * Checks in a row that threw. They are slowed, since a verify may throw for every wrong password. A stranger can
 * often make it throw too, so the client with the most faults pauses only himself. All the others' pause everyone.
 */
interface Faults {
  readonly faults?: Run;
  /** The most first. */
  readonly faultsBy?: readonly (Run & { readonly client: string })[];
}

export const MOST_FAULTS = 20;
/** The one client that all passwords which are not text come from. No browser sends those, so they pause no other. */
export const NOT_TEXT = '!';
const PAUSE = 10 * SECOND;
const MEMORY = HOUR;

export function addFault<B extends Faults>(budget: B, client: string, now: number): B {
  const count = (runOf(budget, client)?.count ?? 0) + 1;
  const others = budget.faultsBy?.filter((run) => run.client !== client) ?? [];
  const faultsBy = [{ client, count, at: now }, ...others.slice(0, MOST_FAULTS)].sort((a, b) => b.count - a.count);
  const shared = budget.faults?.count ?? 0;
  const hasMost = others.every((run) => run.count < count || run.client === NOT_TEXT);
  if (client === NOT_TEXT || (hasMost && shared < MOST_FAULTS)) return { ...budget, faultsBy };
  return { ...budget, faultsBy, faults: { count: shared + 1, at: now } };
}

/** A check answered `client`. Other clients that have been paused stay so. */
export function clearFaults<B extends Faults>(budget: B, client: string): B {
  if (!budget.faults && !budget.faultsBy) return budget;
  const paused = budget.faultsBy?.filter((run) => run.client !== client && run.count >= MOST_FAULTS);
  return { ...budget, faults: undefined, faultsBy: paused?.length ? paused : undefined };
}

/** The longer of the runs that hold for `client`: its own and everyone's. */
export function faultCount(budget: Faults, client: string): number {
  return Math.max(budget.faults?.count ?? 0, runOf(budget, client)?.count ?? 0);
}

/** The end of the last pause for `client` or, without one, for everyone. 0 if there was none. */
export function pausedUntil(budget: Faults, client?: string): number {
  const end = (run: Run | undefined): number => (run && run.count >= MOST_FAULTS ? run.at + PAUSE : 0);
  return Math.max(end(budget.faults), end(runOf(budget, client)));
}

function expireFaults<B extends Faults>(budget: B, now: number): B {
  const end = endOfFaults(budget);
  return end > 0 && end <= now ? { ...budget, faults: undefined, faultsBy: undefined } : budget;
}

function endOfFaults({ faults, faultsBy }: Faults): number {
  if (!faults && !faultsBy) return 0;
  return Math.max(faults?.at ?? 0, ...(faultsBy ?? []).map(({ at }) => at)) + MEMORY;
}

function runOf({ faultsBy }: Faults, client: string | undefined): Run | undefined {
  return faultsBy?.find((run) => run.client === client);
}

// A source says who failed: the client's address, then `#` and a hash of the typed spelling where that matters. In a
// record that several normalised names share, `#@` and a hash of the name follow for all names but the record's own.

const VARIANT = '#@';
const SEVERAL = '*';

export function withVariant(source: string, variant: string | undefined): string {
  return variant ? source + VARIANT + variant : source;
}

/** The name under which a source failed: `''` for the record's own. */
export function variantOf(source: string | undefined): string {
  return source?.split(VARIANT)[1] ?? '';
}

export function spellingOf(source: string): string {
  return source.split('#')[1] ?? '';
}

/** One source that stands for all of these. `undefined`: several clients, under the record's own name. */
function commonSource([first, ...rest]: readonly (string | undefined)[]): string | undefined {
  if (rest.every((source) => source === first)) return first;
  const variant = rest.every((source) => variantOf(source) === variantOf(first)) ? variantOf(first) : SEVERAL;
  return variant ? withVariant(SEVERAL, variant) : undefined;
}

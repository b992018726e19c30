import { HOUR, SECOND } from '../../options/duration.js';

type Run = { readonly count: number; readonly at: number };

/**
 * Checks in a row that threw. They are slowed, since a verify may throw for every wrong password. A stranger can
 * often make it throw too, so the client with the most faults pauses only himself. All the others' pause everyone.
 */
export interface Faults {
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

export function expireFaults<B extends Faults>(budget: B, now: number): B {
  const end = endOfFaults(budget);
  return end > 0 && end <= now ? { ...budget, faults: undefined, faultsBy: undefined } : budget;
}

export function endOfFaults({ faults, faultsBy }: Faults): number {
  if (!faults && !faultsBy) return 0;
  return Math.max(faults?.at ?? 0, ...(faultsBy ?? []).map(({ at }) => at)) + MEMORY;
}

function runOf({ faultsBy }: Faults, client: string | undefined): Run | undefined {
  return faultsBy?.find((run) => run.client === client);
}

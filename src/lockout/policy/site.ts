import { ladderStep } from '../../options/duration.js';
import { type BudgetRules, LADDER_MEMORY, type Ladder, nextLock } from './budget.js';

/** The wrong answers in one process and one slice of the window, and when the last came. */
type Count = readonly [id: string, at: number, count: number];

/**
 * The budget of the whole site. Each process counts in a copy of its own, and `join` brings two copies together.
 * Joining again changes nothing, so a write whose outcome is unknown is simply made again.
 */
export interface SiteRecord {
  /** Goes up when the count starts anew: at a lock and at an unlock. */
  readonly round: number;
  /** Until then an older round may still be about, so this one must be remembered. */
  readonly keepUntil: number;
  readonly counts: readonly Count[];
  /** `by` is the process that reports it. */
  readonly lock?: { readonly until: number; readonly by: string };
  readonly ladder?: Ladder;
}

export const NEW_SITE: SiteRecord = { round: 0, keepUntil: 0, counts: [] };
const SLICES = 20;

export function siteExpiry({ keepUntil, counts }: SiteRecord, { within }: BudgetRules): number {
  return counts.reduce((end, [, at]) => Math.max(end, at + within), keepUntil);
}

export function siteAsOf(record: SiteRecord, rules: BudgetRules, now: number): SiteRecord {
  if (siteExpiry(record, rules) <= now) return NEW_SITE;
  const { lock, ladder } = record;
  return {
    ...record,
    counts: record.counts.filter(([, at]) => at + rules.within > now),
    lock: lock && lock.until > now ? lock : undefined,
    ladder: ladder && ladder.quietSince + LADDER_MEMORY > now ? ladder : undefined,
  };
}

export function siteFailures({ counts }: SiteRecord): number {
  return counts.reduce((sum, [, , count]) => sum + count, 0);
}

export function addSiteFailure(record: SiteRecord, process: string, rules: BudgetRules, now: number): SiteRecord {
  if (record.lock) return record;
  const id = process + Math.floor((now * SLICES) / rules.within).toString(36);
  const count = record.counts.find(([other]) => other === id)?.[2] ?? 0;
  return join(record, { ...record, counts: [[id, now, count + 1]] });
}

export function lockIfSpent(record: SiteRecord, by: string, rules: BudgetRules, now: number): SiteRecord {
  return record.lock || siteFailures(record) < rules.limit ? record : lockSite(record, by, rules, now);
}

export function lockSite(record: SiteRecord, by: string, rules: BudgetRules, now: number): SiteRecord {
  const locks = nextLock(record);
  const until = now + ladderStep(rules.lockFor, locks);
  const keepUntil = Math.max(until + LADDER_MEMORY, siteExpiry(record, rules));
  return { round: record.round + 1, keepUntil, counts: [], lock: { until, by }, ladder: { locks, quietSince: until } };
}

export function unlockSite(record: SiteRecord, rules: BudgetRules): SiteRecord {
  if (!record.lock && !record.ladder && record.counts.length === 0) return record;
  return { round: record.round + 1, keepUntil: siteExpiry(record, rules), counts: [] };
}

/** Where both have a lock in one round, that of `stored` stands. */
export function join(stored: SiteRecord, local: SiteRecord): SiteRecord {
  if (stored.round !== local.round) return stored.round > local.round ? stored : local;
  const counts = new Map(stored.counts.map((count) => [count[0], count]));
  for (const count of local.counts) if (count[2] > (counts.get(count[0])?.[2] ?? 0)) counts.set(count[0], count);
  return { ...stored, counts: [...counts.values()] };
}

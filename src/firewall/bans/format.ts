import { DAY, ladderStep } from '../../options/duration.js';
import type { StoreEntry } from '../../stores/contract.js';
import type { Note } from '../../sync/audit-log.js';
import type { CheckedRule } from '../rules/config/read.js';
import type { Ban } from '../types.js';

export type ManualBan = Note & { since: number; until: number };

/** One rule's latest ban of a client. It outlives its end, as the client's place on the ladder. */
export type RuleBan = { rule: string; since: number; until: number; level: number; status: 403 | 429 };

/** A ladder starts over after this long without a ban. */
const LADDER_MEMORY = DAY;

// JSON writes Infinity as null.
type Stored<T> = Omit<T, 'until'> & { until: number | null };

export function manualEntry(target: string, ban: ManualBan): StoreEntry {
  const { until, by, reason } = ban;
  const entry = { value: JSON.stringify({ v: 1, ...ban }), expiresAt: until, hold: { kind: 'ban', until } } as const;
  return by || reason ? { ...entry, label: labelOf([target, by, reason]) } : entry;
}

export function readManual(value: string): ManualBan {
  const { v: _version, until, ...rest } = parse<Stored<ManualBan>>(value);
  return { ...rest, until: until ?? Infinity };
}

export function automaticEntry(target: string, bans: readonly RuleBan[]): StoreEntry {
  const { until } = longest(bans);
  const label = labelOf([target, ...bans.map(({ rule }) => rule)]);
  return {
    value: JSON.stringify({ v: 1, bans }),
    expiresAt: until + LADDER_MEMORY,
    hold: { kind: 'lock', until },
    label,
  };
}

export function readAutomatic(value: string | undefined): RuleBan[] {
  if (value === undefined) return [];
  const { bans } = parse<{ bans: Stored<RuleBan>[] }>(value);
  return bans.map((ban) => ({ ...ban, until: ban.until ?? Infinity }));
}

/** The ban that follows an offence at `at`. Offences during a ban belong to it, so they climb no further. */
export function banAfter(history: readonly RuleBan[], rule: CheckedRule, at: number): RuleBan {
  const last = history.find((ban) => ban.rule === rule.id);
  if (last && last.until > at) return last;
  const level = last && at < last.until + LADDER_MEMORY ? last.level + 1 : 1;
  const status = rule.count === 'requests' ? 429 : 403;
  return { rule: rule.id, since: at, until: at + ladderStep(rule.banFor, level), level, status };
}

/** For each rule, the ban that ends last; none that the ladder has forgotten. */
export function merge(bans: readonly RuleBan[], now: number): RuleBan[] {
  const byRule = new Map<string, RuleBan>();
  for (const ban of bans) {
    if (ban.until + LADDER_MEMORY > now && ban.until > (byRule.get(ban.rule)?.until ?? 0)) byRule.set(ban.rule, ban);
  }
  return [...byRule.values()];
}

/** `bans` must not be empty. */
export function longest<T extends { until: number }>(bans: readonly T[]): T {
  return bans.reduce((best, ban) => (ban.until > best.until ? ban : best));
}

export function toBan(target: string, ban: ManualBan | RuleBan): Ban {
  const times = { since: new Date(ban.since), ...(ban.until === Infinity ? {} : { until: new Date(ban.until) }) };
  if ('rule' in ban) return { target, automatic: true, rule: ban.rule, ...times };
  const { since: _since, until: _until, ...note } = ban;
  return { target, automatic: false, ...note, ...times };
}

function parse<T>(value: string): T & { v: 1 } {
  const record = JSON.parse(value) as T & { v: 1 };
  if (record.v === 1) return record;
  throw new Error('The store holds a ban in a newer format. Upgrade passport-lockout on this instance.');
}

function labelOf(parts: readonly (string | undefined)[]): string {
  return parts.filter(Boolean).join('\n').toLowerCase().slice(0, 1024).toWellFormed();
}

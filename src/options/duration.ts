import { badOption } from './check.js';

/** `'500ms'`, `'30s'`, `'5m'`, `'1h'`, `'30d'`, `'forever'` where that has a meaning, or milliseconds. */
export type Duration = string | number;

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const UNITS: Record<string, number> = { ms: 1, s: SECOND, m: MINUTE, h: HOUR, d: DAY };
const UNIT_WORDS = { day: DAY, hour: HOUR, minute: MINUTE, second: SECOND, millisecond: 1 };
const LONGEST = 36_500 * DAY;

/** Whole milliseconds; `Infinity` for `'forever'`. */
export function parseDuration(name: string, value: unknown, allow: { forever?: boolean } = {}): number {
  const text = typeof value === 'string' ? value.trim() : '';
  if (allow.forever && (text.toLowerCase() === 'forever' || value === Infinity)) return Infinity;
  // "1M" is refused, since its writer may mean a month.
  const [, amount, unit = ''] = text.endsWith('M') ? [] : (/^(\d+(?:\.\d+)?) ?(ms|[smhd])$/i.exec(text) ?? []);
  const ms = typeof value === 'number' ? value : Number(amount) * (UNITS[unit.toLowerCase()] ?? Number.NaN);
  if (ms >= 1 && ms <= LONGEST) return Math.round(ms);
  const forever = allow.forever ? ', "forever",' : '';
  throw badOption(name, `a duration such as "30s", "5m", "1h" or "30d"${forever} or a number of milliseconds`, value);
}

/** One duration or a list of them, as a list. */
export function parseLadder(name: string, value: unknown, allow: { forever?: boolean } = {}): number[] {
  if (!Array.isArray(value)) return [parseDuration(name, value, allow)];
  if (value.length === 0) throw new TypeError(`${name} must hold at least one duration, such as ["5m", "1h"].`);
  return value.map((step, index) => parseDuration(`${name}[${index}]`, step, allow));
}

/** The duration for offence number `count`, counted from 1. The last step repeats. */
export function ladderStep(ladder: readonly number[], count: number): number {
  return ladder[Math.min(count, ladder.length) - 1] as number;
}

/** For people: "5 minutes", "1 hour 30 minutes". */
export function describeDuration(ms: number): string {
  return ms === Infinity ? 'forever' : inEnglish(roundedParts(ms));
}

/** The same without rounding, as a rule's writer must see it. */
export function exactDuration(ms: number): string {
  return inEnglish(partsOf(ms));
}

/** At most two units and their counts, rounded up. */
export function roundedParts(ms: number): [unit: string, count: number][] {
  const finest = ms >= DAY ? HOUR : ms >= HOUR ? MINUTE : SECOND;
  return partsOf(Math.max(1, Math.ceil(ms / finest)) * finest);
}

/** A wait as templates get it. `Infinity` gives none. */
export function waitSeconds(ms: number): number | undefined {
  return ms === Infinity ? undefined : Math.max(1, Math.ceil(ms / SECOND));
}

function partsOf(ms: number): [unit: string, count: number][] {
  let rest = ms;
  return Object.entries(UNIT_WORDS).flatMap(([unit, size]) => {
    const count = Math.floor(rest / size);
    rest -= count * size;
    return count > 0 ? [[unit, count]] : [];
  });
}

function inEnglish(parts: [string, number][]): string {
  return parts.map(([unit, count]) => `${count} ${unit}${count === 1 ? '' : 's'}`).join(' ');
}

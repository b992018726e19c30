import type { StoreEntry } from '../contract.js';

/** Entries that one script looks at, since Redis serves nobody else meanwhile. */
export const SCRIPT_BUDGET = 2000;

/** Stands for `Infinity`. Lua's numbers and a sorted set's scores both hold it exactly. */
export const NEVER = Number.MAX_SAFE_INTEGER;

export function encodeDeadline(time: number): number {
  return Math.min(Math.max(Math.ceil(time), 0), NEVER);
}

/** The present, to compare with a deadline. */
export function encodeNow(now: number): string {
  return `${Math.floor(now)}`;
}

/** A value has no NUL, so one can part it from the label. */
export function body(value: string, label: string | undefined): string {
  return label === undefined ? value : `${value}\0${label.toWellFormed()}`;
}

export function encodeRecord({ value, expiresAt, hold, label }: StoreEntry): string {
  const expiry = encodeDeadline(expiresAt);
  const ends = hold ? Math.min(encodeDeadline(hold.until), expiry) : expiry;
  return `${expiry} ${hold?.kind ?? 'counter'} ${ends} ${body(value, label)}`;
}

/** `undefined` if the record is absent or has expired. */
export function decodeRecord(
  record: string | false | undefined,
  now: number,
): { kind: string; value: string } | undefined {
  if (!record) return undefined;
  const [, expiry, kind, value] = /^(\d+) (\w+) \d+ ([^\0]*)/.exec(record) as string[];
  return Number(expiry) > now ? { kind: kind as string, value: value as string } : undefined;
}

/** The start of each script that reads what `encodeDeadline` and `body` wrote. */
export const DECODING = `
local NEVER = ${NEVER}

-- The value in text from start on, and where the label begins if there is one.
local function body(text, start)
  local stop = string.find(text, '\\0', start, true)
  if stop then return string.sub(text, start, stop - 1), stop + 1 end
  return string.sub(text, start)
end
`;

import { createHash } from 'node:crypto';

// The database never compares a caller's text: a collation may take `a`, `A`, `á` and `a ` for the same.

export function digest(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 32);
}

const DIGITS = '!#$&*+,/;=';

/**
 * Spells text so that LIKE matches letter for letter: without capitals, accents, wildcards or NUL. Any such
 * character becomes its number in brackets, in digits that occur nowhere else, so no match begins inside one.
 */
export function searchable(text: string): string {
  return text.replace(/[^a-z0-9 .:@-]/g, (unit) => {
    const number = String(unit.charCodeAt(0));
    return `(${number.replace(/\d/g, (digit) => DIGITS.charAt(Number(digit)))})`;
  });
}

/** Stands for `Infinity`. */
export const NEVER = Number.MAX_SAFE_INTEGER;

export function encodeDeadline(time: number): number {
  return Math.min(Math.max(Math.ceil(time), 0), NEVER);
}

/** Drivers give a BIGINT as a number, a bigint or a string. */
export function withNumbers<Row extends object>(row: Row): Row {
  const columns = row as Record<string, unknown>;
  for (const name of ['expiresAt', 'position']) if (name in row) columns[name] = Number(columns[name]);
  return row;
}

import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';

// The two tables that every SQL store shares. An implementation runs one statement for each method, and decides nothing.

export type RecordRow = {
  space: string;
  id: string;
  digest: string;
  kind: string;
  holdUntil: number;
  expiresAt: number;
  label: string;
  key: string;
  value: string;
};

export type LogRow = { log: string; position: number; expiresAt: number; label: string; value: string };

export const RECORD_COLUMNS = [
  'space',
  'id',
  'digest',
  'kind',
  'holdUntil',
  'expiresAt',
  'label',
  'key',
  'value',
] as const;
export const LOG_COLUMNS = ['log', 'position', 'expiresAt', 'label', 'value'] as const;

/** One row, provided that it has this digest and expires from `expiresFrom` to `expiresTo`. */
type RowCondition = { space: string; id: string; digest: string; expiresFrom: number; expiresTo: number };

/** Live rows of one kind with an id above `after`, whose label holds `search`. */
type RecordQuery = { space: string; kind: string; now: number; after: string; search: string; limit: number };

/** Live rows between two positions, whose label holds `search`. */
export type EntryQuery = {
  log: string;
  now: number;
  after: number;
  before: number;
  search: string;
  order: 'asc' | 'desc';
  limit: number;
};

type Rows<Row, Column extends keyof Row> = Promise<Pick<Row, Column>[]>;

export interface RecordTable {
  find(space: string, ids: string[]): Rows<RecordRow, 'id' | 'value' | 'expiresAt'>;
  /** If the row exists, gives `false` or rejects with a conflict. */
  insert(row: RecordRow): Promise<boolean>;
  /** Whether `insert` gives `false` for a row that exists, with no error for the database to log. */
  insertsQuietly?: boolean;
  /** Atomically replaces or (`undefined`) deletes the row if it meets the condition, and gives whether it did. */
  replace(condition: RowCondition, row: RecordRow | undefined): Promise<boolean>;
  /** Writes rows of one space over whatever is there. */
  put(rows: RecordRow[]): Promise<unknown>;
  /** In the order of their ids. */
  scan(query: RecordQuery): Rows<RecordRow, 'id' | 'key' | 'value' | 'label'>;
  findExpired(now: number, limit: number): Rows<RecordRow, 'space' | 'id'>;
  /** Deletes those that have still expired, and gives their number. */
  deleteExpired(now: number, spaces: string[], ids: string[]): Promise<number>;
}

export interface LogTable {
  /** 0 for an empty log. */
  lastPosition(log: string): Promise<number>;
  /** All or none. Rejects with a conflict if a position is taken. */
  insert(rows: LogRow[]): Promise<unknown>;
  read(query: EntryQuery): Rows<LogRow, 'position' | 'value' | 'label'>;
  /** Those that expired last come first. */
  findExpired(now: number, limit: number): Rows<LogRow, 'log' | 'position' | 'expiresAt'>;
  delete(log: string, positions: number[]): Promise<number>;
  /** Sets the value and the label to '' and the expiry to 0. */
  empty(log: string, position: number): Promise<number>;
}

export interface Tables {
  records: RecordTable;
  logs: LogTable;
  /** Whether an error is a lost race that wrote nothing. A lost connection is not: the write may have happened. */
  isConflict(error: unknown): boolean;
}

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

/** Drivers give a BIGINT as a number, a bigint or a string. */
export function withNumbers<Row extends object>(row: Row): Row {
  const columns = row as Record<string, unknown>;
  for (const name of ['expiresAt', 'position']) if (name in row) columns[name] = Number(columns[name]);
  return row;
}

/** What an attempt gives when another writer got in between its read and its write. */
export const RACED = Symbol('raced');

/** Runs `attempt` until it gets through unique-key races, deadlocks and a busy SQLite file. */
export type Retry = <T>(attempt: () => PromiseLike<T | typeof RACED>) => Promise<T>;

const GIVE_UP_AFTER = 10_000;
const LONGEST_PAUSE = 16;

export function createRetry(isConflict: (error: unknown) => boolean): Retry {
  return async (attempt) => {
    const giveUpAt = performance.now() + GIVE_UP_AFTER;
    for (let tries = 0; performance.now() < giveUpAt; tries++) {
      try {
        const result = await attempt();
        if (result !== RACED) return result;
      } catch (error) {
        if (!isConflict(error) || performance.now() + LONGEST_PAUSE >= giveUpAt) throw error;
      }
      if (tries > 0) await sleep(Math.random() * Math.min(2 ** tries, LONGEST_PAUSE));
    }
    throw new Error('Other writers kept changing the same row.');
  };
}

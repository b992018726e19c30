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

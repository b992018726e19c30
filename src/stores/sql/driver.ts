export type SqlValue = string | number;

/** One database, through the user's own driver. Statements have `?` for each value, and names in double quotes. */
export interface Driver {
  /** Gives the rows of a SELECT, or the number of rows that a write matched. */
  query(sql: string, values?: SqlValue[]): Promise<{ rows: Record<string, unknown>[]; count: number }>;
  /** Statements that create what is missing of the tables, even if other processes run them too. */
  schema: string[];
  /** Ends an INSERT of records so that it overwrites these columns of rows that exist. */
  overwrite(columns: string[]): string;
  /** How to select a column that holds a user's text. */
  selectText?(column: string): string;
  isConflict(error: unknown): boolean;
}

export interface SqlStoreOptions {
  /** `false` if your own migrations create the tables. Default: `true`, on first use. */
  createTables?: boolean;
}

export const quoted = (names: readonly string[]): string => names.map((name) => `"${name}"`).join(', ');

export const placeholders = (values: readonly unknown[]): string => `(${values.map(() => '?').join(', ')})`;

/** `overwrite`, as PostgreSQL and SQLite spell it. */
export function onConflictUpdate(columns: string[]): string {
  return `ON CONFLICT ("space", "id") DO UPDATE SET ${columns.map((name) => `"${name}" = excluded."${name}"`).join(', ')}`;
}

import { checkBoolean, checkKeys } from '../../options/check.js';
import {
  createRetry,
  LOG_COLUMNS,
  type LogTable,
  RECORD_COLUMNS,
  type RecordTable,
  type Tables,
  withNumbers,
} from './tables.js';

export type SqlValue = string | number;

/** One database, through the user's own driver. Statements have `?` for each value, and names in double quotes. */
export interface Driver {
  /** Gives the rows of a SELECT, or the number of rows that a write matched. */
  query(sql: string, values?: SqlValue[]): Promise<{ rows: Record<string, unknown>[]; count: number }>;
  /** Statements that create what is missing of the tables, even if other processes run them too. */
  schema: string[];
  /** Ends an INSERT of records so that it overwrites these columns of rows that exist. */
  overwrite(columns: string[]): string;
  /** The types to select columns as, where a setting of the pool would garble their own. */
  selectAs?: Record<string, string>;
  /** Ends a SELECT of records so that it locks them in the order that writes do. */
  lockInOrder?: string;
  isConflict(error: unknown): boolean;
}

export interface SqlStoreOptions {
  /** `false` if your own migrations create the tables. Default: `true`, on first use. */
  createTables?: boolean;
}

export const quoted = (names: readonly string[]): string => names.map((name) => `"${name}"`).join(', ');

const placeholders = (values: readonly unknown[]): string => `(${values.map(() => '?').join(', ')})`;

/** `overwrite`, as PostgreSQL and SQLite spell it. */
export function onConflictUpdate(columns: string[]): string {
  return `ON CONFLICT ("space", "id") DO UPDATE SET ${columns.map((name) => `"${name}" = excluded."${name}"`).join(', ')}`;
}

// The tables and index names are those that Prisma makes of prisma/<provider>/schema.prisma.

export const STANDARD_SCHEMA = [
  `CREATE TABLE IF NOT EXISTS "LockoutRecord" (
    "space" TEXT NOT NULL, "id" TEXT NOT NULL, "digest" TEXT NOT NULL, "kind" TEXT NOT NULL,
    "holdUntil" BIGINT NOT NULL, "expiresAt" BIGINT NOT NULL,
    "label" TEXT NOT NULL, "key" TEXT NOT NULL, "value" TEXT NOT NULL,
    PRIMARY KEY ("space", "id"))`,
  'CREATE INDEX IF NOT EXISTS "LockoutRecord_space_kind_id_idx" ON "LockoutRecord" ("space", "kind", "id")',
  'CREATE INDEX IF NOT EXISTS "LockoutRecord_expiresAt_idx" ON "LockoutRecord" ("expiresAt")',
  `CREATE TABLE IF NOT EXISTS "LockoutLogEntry" (
    "log" TEXT NOT NULL, "position" BIGINT NOT NULL, "expiresAt" BIGINT NOT NULL,
    "label" TEXT NOT NULL, "value" TEXT NOT NULL,
    PRIMARY KEY ("log", "position"))`,
  'CREATE INDEX IF NOT EXISTS "LockoutLogEntry_expiresAt_idx" ON "LockoutLogEntry" ("expiresAt")',
];

export const MYSQL_SCHEMA = [
  `CREATE TABLE IF NOT EXISTS "LockoutRecord" (
    "space" VARCHAR(32) NOT NULL, "id" VARCHAR(32) NOT NULL, "digest" VARCHAR(32) NOT NULL, "kind" VARCHAR(16) NOT NULL,
    "holdUntil" BIGINT NOT NULL, "expiresAt" BIGINT NOT NULL,
    "label" TEXT NOT NULL, "key" TEXT NOT NULL, "value" MEDIUMTEXT NOT NULL,
    INDEX "LockoutRecord_space_kind_id_idx" ("space", "kind", "id"),
    INDEX "LockoutRecord_expiresAt_idx" ("expiresAt"),
    PRIMARY KEY ("space", "id")) DEFAULT CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci`,
  `CREATE TABLE IF NOT EXISTS "LockoutLogEntry" (
    "log" VARCHAR(32) NOT NULL, "position" BIGINT NOT NULL, "expiresAt" BIGINT NOT NULL,
    "label" TEXT NOT NULL, "value" MEDIUMTEXT NOT NULL,
    INDEX "LockoutLogEntry_expiresAt_idx" ("expiresAt"),
    PRIMARY KEY ("log", "position")) DEFAULT CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci`,
];

/** The driver, made to create the tables before its first statement unless the options say otherwise. */
export function withTables(owner: string, driver: Driver, options: SqlStoreOptions): Driver {
  checkKeys(owner, options, ['createTables']);
  if (!checkBoolean(`${owner}: createTables`, options.createTables ?? true)) return driver;
  let ready: Promise<void> | undefined;
  return {
    ...driver,
    async query(sql, values) {
      ready ??= createTables(driver).catch((error) => {
        ready = undefined;
        throw error;
      });
      await ready;
      return driver.query(sql, values);
    },
  };
}

async function createTables(driver: Driver): Promise<void> {
  const retry = createRetry(driver.isConflict);
  try {
    // Looking first, because even a CREATE that has nothing to do takes locks and needs the right to create.
    await retry(() => driver.query('SELECT 1 FROM "LockoutRecord", "LockoutLogEntry" WHERE 1 = 0'));
  } catch {
    for (const statement of driver.schema) await retry(() => driver.query(statement));
  }
}

// Every value is a parameter. Only names from this file and tables.ts become part of a statement.
// ORDER BY names a number with its table, `t`, or it would sort by the text that the number is selected as.

export const DATA_COLUMNS = RECORD_COLUMNS.filter((name) => name !== 'space' && name !== 'id');
const CONDITION = '"space" = ? AND "id" = ? AND "digest" = ? AND "expiresAt" BETWEEN ? AND ?';

/** The two tables, through plain SQL. */
export function tablesOn(driver: Driver): Tables {
  return { records: recordTable(driver), logs: logTable(driver), isConflict: driver.isConflict };
}

function statementsFor<Column extends string>(driver: Driver, table: string, allColumns: readonly Column[]) {
  const write = async (sql: string, values: SqlValue[]): Promise<number> => (await driver.query(sql, values)).count;
  const selected = (name: Column): string => {
    const type = driver.selectAs?.[name];
    return type ? `CAST("${name}" AS ${type}) AS "${name}"` : `"${name}"`;
  };
  return {
    write,
    async select<Row>(columns: Column[], where: string, values: SqlValue[]): Promise<Row[]> {
      const { rows } = await driver.query(
        `SELECT ${columns.map(selected).join(', ')} FROM "${table}" t WHERE ${where}`,
        values,
      );
      return rows.map(withNumbers) as Row[];
    },
    insert(rows: Record<Column, SqlValue>[], ending = ''): Promise<number> {
      const tuples = rows.map(() => placeholders(allColumns)).join(', ');
      const values = rows.flatMap((row) => allColumns.map((name) => row[name]));
      return write(`INSERT INTO "${table}" (${quoted(allColumns)}) VALUES ${tuples} ${ending}`, values);
    },
  };
}

function recordTable(driver: Driver): RecordTable {
  const { select, insert, write } = statementsFor(driver, 'LockoutRecord', RECORD_COLUMNS);
  const update = `UPDATE "LockoutRecord" SET ${DATA_COLUMNS.map((name) => `"${name}" = ?`).join(', ')} WHERE ${CONDITION}`;
  return {
    find: (space, ids) =>
      select(['id', 'value', 'expiresAt'], `"space" = ? AND "id" IN ${placeholders(ids)}`, [space, ...ids]),

    insert: async (row) => (await insert([row])) > 0,

    async replace({ space, id, digest, expiresFrom, expiresTo }, row) {
      const condition = [space, id, digest, expiresFrom, expiresTo];
      if (!row) return (await write(`DELETE FROM "LockoutRecord" WHERE ${CONDITION}`, condition)) > 0;
      return (await write(update, [...DATA_COLUMNS.map((name) => row[name]), ...condition])) > 0;
    },

    put: (rows) => insert(rows, driver.overwrite(DATA_COLUMNS)),

    scan({ space, kind, now, after, search, limit }) {
      const [ofKind, kindValues] =
        kind === 'counter' ? ['"holdUntil" <= ?', [now]] : ['"kind" = ? AND "holdUntil" > ?', [kind, now]];
      const where = `"space" = ? AND ${ofKind} AND "id" > ? AND "expiresAt" > ? AND "label" LIKE ? ORDER BY "id" LIMIT ?`;
      return select(['id', 'key', 'value', 'label'], where, [space, ...kindValues, after, now, `%${search}%`, limit]);
    },

    findExpired: (now, limit) => select(['space', 'id'], '"expiresAt" <= ? ORDER BY "expiresAt" LIMIT ?', [now, limit]),

    deleteExpired(now, spaces, ids) {
      const where = `"expiresAt" <= ? AND "space" IN ${placeholders(spaces)} AND "id" IN ${placeholders(ids)}`;
      const locked = `("space", "id") IN (SELECT "space", "id" FROM "LockoutRecord" WHERE ${where} ${driver.lockInOrder})`;
      return write(`DELETE FROM "LockoutRecord" WHERE ${driver.lockInOrder ? locked : where}`, [
        now,
        ...spaces,
        ...ids,
      ]);
    },
  };
}

function logTable(driver: Driver): LogTable {
  const { select, insert, write } = statementsFor(driver, 'LockoutLogEntry', LOG_COLUMNS);
  return {
    async lastPosition(log) {
      const [last] = await select<{ position: number }>(['position'], '"log" = ? ORDER BY t."position" DESC LIMIT 1', [
        log,
      ]);
      return last?.position ?? 0;
    },

    insert,

    read({ log, now, after, before, search, order, limit }) {
      const where = '"log" = ? AND "position" > ? AND "position" < ? AND "expiresAt" > ? AND "label" LIKE ?';
      const values = [log, after, before, now, `%${search}%`, limit];
      return select(['position', 'value', 'label'], `${where} ORDER BY t."position" ${order} LIMIT ?`, values);
    },

    findExpired: (now, limit) =>
      select(['log', 'position', 'expiresAt'], '"expiresAt" <= ? ORDER BY t."expiresAt" DESC LIMIT ?', [now, limit]),

    delete: (log, positions) =>
      write(`DELETE FROM "LockoutLogEntry" WHERE "log" = ? AND "position" IN ${placeholders(positions)}`, [
        log,
        ...positions,
      ]),

    empty(log, position) {
      const emptied = `"value" = '', "label" = '', "expiresAt" = 0`;
      return write(`UPDATE "LockoutLogEntry" SET ${emptied} WHERE "log" = ? AND "position" = ?`, [log, position]);
    },
  };
}

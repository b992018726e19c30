import { withNumbers } from './columns.js';
import { type Driver, placeholders, quoted, type SqlValue } from './driver.js';
import { LOG_COLUMNS, type LogTable, RECORD_COLUMNS, type RecordTable, type Tables } from './tables.js';

// Every value is a parameter. Only names from this file and tables.ts become part of a statement.

export const DATA_COLUMNS = RECORD_COLUMNS.filter((name) => name !== 'space' && name !== 'id');
const CONDITION = '"space" = ? AND "id" = ? AND "digest" = ? AND "expiresAt" BETWEEN ? AND ?';

/** The two tables, through plain SQL. */
export function tablesOn(driver: Driver): Tables {
  return { records: recordTable(driver), logs: logTable(driver), isConflict: driver.isConflict };
}

function statementsFor<Column extends string>(driver: Driver, table: string, allColumns: readonly Column[]) {
  const write = async (sql: string, values: SqlValue[]): Promise<number> => (await driver.query(sql, values)).count;
  const selected = (name: Column): string =>
    ((name === 'key' || name === 'value') && driver.selectText?.(name)) || `"${name}"`;
  return {
    write,
    async select<Row>(columns: Column[], where: string, values: SqlValue[]): Promise<Row[]> {
      const { rows } = await driver.query(
        `SELECT ${columns.map(selected).join(', ')} FROM "${table}" WHERE ${where}`,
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
      return write(`DELETE FROM "LockoutRecord" WHERE ${where}`, [now, ...spaces, ...ids]);
    },
  };
}

function logTable(driver: Driver): LogTable {
  const { select, insert, write } = statementsFor(driver, 'LockoutLogEntry', LOG_COLUMNS);
  return {
    async lastPosition(log) {
      const [last] = await select<{ position: number }>(['position'], '"log" = ? ORDER BY "position" DESC LIMIT 1', [
        log,
      ]);
      return last?.position ?? 0;
    },

    insert,

    read({ log, now, after, before, search, order, limit }) {
      const where = '"log" = ? AND "position" > ? AND "position" < ? AND "expiresAt" > ? AND "label" LIKE ?';
      const values = [log, after, before, now, `%${search}%`, limit];
      return select(['position', 'value', 'label'], `${where} ORDER BY "position" ${order} LIMIT ?`, values);
    },

    findExpired: (now, limit) =>
      select(['log', 'position', 'expiresAt'], '"expiresAt" <= ? ORDER BY "expiresAt" DESC LIMIT ?', [now, limit]),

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

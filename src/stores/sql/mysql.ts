import { checkMethods } from '../../options/check.js';
import type { Store } from '../contract.js';
import type { Driver, SqlStoreOptions, SqlValue } from './driver.js';
import { MYSQL_SCHEMA, withTables } from './schema.js';
import { tablesOn } from './statements.js';
import { storeOnTables } from './store.js';

/** A pool from `mysql2` or `mysql2/promise`. */
export interface MysqlPool {
  getConnection(...args: never): unknown;
  execute(...args: never): unknown;
}

type Row = Record<string, unknown>;

interface PromisePool {
  getConnection(): Promise<{
    execute(statement: object, values: unknown[]): Promise<[Row[] | { affectedRows: number }]>;
    unprepare(statement: object): void;
    release(): void;
  }>;
}

/** A duplicate key, a deadlock, and a lost race under MariaDB's snapshot isolation. */
const CONFLICTS = [1062, 1213, 1020];
/** Statements with more values come in hundreds of lengths, and a server keeps only so many prepared. */
const MAX_VALUES_KEPT = 12;

/** A store in MySQL or MariaDB, through your own `mysql2` pool. */
export function mysqlStore(pool: MysqlPool, options: SqlStoreOptions = {}): Store {
  checkMethods('mysqlStore: the pool', pool, ['getConnection', 'execute'], 'a pool from createPool() of "mysql2"');
  const promisePool = ((pool as { promise?(): unknown }).promise?.() ?? pool) as PromisePool;
  const driver: Driver = {
    async query(sql, values = []) {
      const statement = { sql: sql.replaceAll('"', '`'), rowsAsArray: false, nestTables: false };
      const connection = await promisePool.getConnection();
      try {
        const [result] = await connection.execute(statement, values.map(toParameter));
        return Array.isArray(result)
          ? { rows: result.map(decodeText), count: 0 }
          : { rows: [], count: result.affectedRows };
      } finally {
        if (values.length > MAX_VALUES_KEPT) connection.unprepare(statement);
        connection.release();
      }
    },
    schema: MYSQL_SCHEMA,
    overwrite: (columns) =>
      `ON DUPLICATE KEY UPDATE ${columns.map((name) => `"${name}" = VALUES("${name}")`).join(', ')}`,
    selectText: (name) => `CAST("${name}" AS BINARY) AS "${name}"`,
    isConflict: (error) => CONFLICTS.includes((error as { errno: number })?.errno),
  };
  return storeOnTables(tablesOn(withTables('mysqlStore', driver, options)));
}

/** Text travels as bytes, since the pool's character set may lack emoji. MySQL takes no floating-point LIMIT. */
function toParameter(value: SqlValue): string | Buffer {
  return typeof value === 'string' && Buffer.byteLength(value) > value.length ? Buffer.from(value) : `${value}`;
}

function decodeText(row: Row): Row {
  for (const [name, value] of Object.entries(row)) if (Buffer.isBuffer(value)) row[name] = value.toString();
  return row;
}

import { checkMethods } from '../../options/check.js';
import type { Store } from '../contract.js';
import { type Driver, MYSQL_SCHEMA, type SqlStoreOptions, type SqlValue, tablesOn, withTables } from './driver.js';
import { storeOnTables } from './store.js';

/** A pool from `mysql2` or `mysql2/promise`. */
export interface MysqlPool {
  getConnection(...args: never): unknown;
  execute(...args: never): unknown;
}

type Row = Record<string, unknown>;
type Written = { affectedRows: number; info?: string };

interface Connection {
  execute(statement: object, values: unknown[]): Promise<[Row[] | Written]>;
  unprepare(statement: object): void;
  release(): void;
}

type PromisePool = { getConnection(): Promise<Connection> };

/** A duplicate key, a deadlock, and a lost race under MariaDB's snapshot isolation. */
const CONFLICTS = [1062, 1213, 1020];
/** A pool that is told not to wait has no code for being full. Nothing was sent, so the store waits by itself. */
const POOL_FULL = ['No connections available.', 'Queue limit reached.'];
/** Statements with more values come in hundreds of lengths, and a server keeps only so many prepared. */
const MAX_VALUES_KEPT = 12;
/** Overrides what the pool may say about the shape of rows. Only a function overrides a `typeCast` function. */
const PLAIN_ROWS = {
  rowsAsArray: false,
  nestTables: false,
  typeCast: (_field: unknown, next: () => unknown) => next(),
};

/** A store in MySQL or MariaDB, through your own `mysql2` pool. */
export function mysqlStore(pool: MysqlPool, options: SqlStoreOptions = {}): Store {
  checkMethods('mysqlStore: the pool', pool, ['getConnection', 'execute'], 'a pool from createPool() of "mysql2"');
  const promisePool = ((pool as { promise?(): unknown }).promise?.() ?? pool) as PromisePool;
  let checked = false;
  const driver: Driver = {
    async query(sql, values = []) {
      const statement = { sql: sql.replaceAll('"', '`'), ...PLAIN_ROWS };
      const connection = await promisePool.getConnection();
      try {
        if (!checked) await checkAutocommit(connection);
        checked = true;
        const [result] = await connection.execute(statement, values.map(toParameter));
        return Array.isArray(result)
          ? { rows: result.map(decodeText), count: 0 }
          : { rows: [], count: sql.startsWith('UPDATE') ? rowsMatched(result) : result.affectedRows };
      } finally {
        if (values.length > MAX_VALUES_KEPT) connection.unprepare(statement);
        connection.release();
      }
    },
    schema: MYSQL_SCHEMA,
    overwrite: (columns) =>
      `ON DUPLICATE KEY UPDATE ${columns.map((name) => `"${name}" = VALUES("${name}")`).join(', ')}`,
    selectAs: { key: 'BINARY', value: 'BINARY' },
    isConflict: (error) =>
      CONFLICTS.includes((error as { errno: number })?.errno) || POOL_FULL.includes((error as Error)?.message),
  };
  return storeOnTables(tablesOn(withTables('mysqlStore', driver, options)));
}

/** Without FOUND_ROWS, the count leaves out a row that stayed the same. The message begins with it, in any language. */
function rowsMatched({ affectedRows, info = '' }: Written): number {
  return affectedRows || Number(/\d+/.exec(info)?.[0] ?? 0);
}

/** Without it no write would be committed, and each would keep its row locked. */
async function checkAutocommit(connection: Connection): Promise<void> {
  const [rows] = await connection.execute({ sql: 'SELECT 1 FROM DUAL WHERE @@autocommit', ...PLAIN_ROWS }, []);
  if ((rows as Row[]).length > 0) return;
  throw new Error('mysqlStore: the pool has autocommit off. Give the store a pool of its own, with autocommit on.');
}

/** Text travels as bytes, since the pool's character set may lack emoji. MySQL takes no floating-point LIMIT. */
function toParameter(value: SqlValue): string | Buffer {
  return typeof value === 'string' && Buffer.byteLength(value) > value.length ? Buffer.from(value) : `${value}`;
}

function decodeText(row: Row): Row {
  for (const [name, value] of Object.entries(row)) if (Buffer.isBuffer(value)) row[name] = value.toString();
  return row;
}

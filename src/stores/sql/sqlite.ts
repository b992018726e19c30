import { checkMethods } from '../../options/check.js';
import { type Store, withDiagnostics } from '../contract.js';
import {
  type Driver,
  onConflictUpdate,
  type SqlStoreOptions,
  type SqlValue,
  STANDARD_SCHEMA,
  tablesOn,
  withTables,
} from './driver.js';
import { storeOnTables } from './store.js';

/** A database from `better-sqlite3` or `node:sqlite`. */
export interface SqliteDatabase {
  prepare(sql: string): unknown;
  exec(sql: string): unknown;
}

interface Statement {
  all(...values: SqlValue[]): Record<string, unknown>[];
  run(...values: SqlValue[]): { changes: number | bigint };
  setReturnArrays?(enabled: boolean): void;
}

/** Another connection's lock, a duplicate key, and this connection while the application is using it. */
const CONFLICTS = /database is locked|UNIQUE constraint failed|connection is busy/;

/** A store in SQLite, through your own `better-sqlite3` or `node:sqlite` database. */
export function sqliteStore(db: SqliteDatabase, options: SqlStoreOptions = {}): Store {
  checkMethods(
    'sqliteStore: the database',
    db,
    ['prepare', 'exec'],
    'an open one from "better-sqlite3" or "node:sqlite"',
  );
  if ('serialize' in db && 'parallelize' in db) {
    throw new TypeError('sqliteStore: the "sqlite3" package is not supported. Open the file with "better-sqlite3".');
  }
  const driver: Driver = {
    async query(sql, values = []) {
      const statement = db.prepare(sql) as Statement;
      statement.setReturnArrays?.(false);
      if (sql.startsWith('SELECT')) return { rows: statement.all(...values), count: 0 };
      // The write would join that transaction, and a rollback would undo it.
      if (inTransaction(db)) throw new Error("sqliteStore: the connection is busy with the application's transaction.");
      return { rows: [], count: Number(statement.run(...values).changes) };
    },
    schema: STANDARD_SCHEMA,
    overwrite: onConflictUpdate,
    isConflict: (error) => CONFLICTS.test(`${error}`),
  };
  return withDiagnostics(storeOnTables(tablesOn(withTables('sqliteStore', driver, options))), {
    isTemporary: () => (db.prepare('PRAGMA database_list') as Statement).all()[0]?.file === '',
  });
}

/** As `better-sqlite3` and `node:sqlite` call it. */
function inTransaction(db: SqliteDatabase): boolean {
  const { inTransaction, isTransaction } = db as { inTransaction?: boolean; isTransaction?: boolean };
  return inTransaction ?? isTransaction ?? refusesTransaction(db);
}

/** Before Node 22.16, `node:sqlite` does not say. But transactions do not nest, and an empty one takes no lock. */
function refusesTransaction(db: SqliteDatabase): boolean {
  try {
    db.exec('BEGIN; COMMIT');
    return false;
  } catch (error) {
    if (/within a transaction/.test(`${error}`)) return true;
    throw error;
  }
}

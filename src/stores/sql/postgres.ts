import { checkMethods } from '../../options/check.js';
import { batchByTurn } from '../batching.js';
import type { Store } from '../contract.js';
import {
  DATA_COLUMNS,
  type Driver,
  onConflictUpdate,
  quoted,
  type SqlStoreOptions,
  type SqlValue,
  STANDARD_SCHEMA,
  tablesOn,
  withTables,
} from './driver.js';
import { storeOnTables } from './store.js';
import { RECORD_COLUMNS, type RecordRow, type RecordTable } from './tables.js';

/** A pool from `pg`. */
export interface PostgresPool {
  query(text: string, values?: SqlValue[]): PromiseLike<{ rows: object[]; rowCount: number | null }>;
}

/** A duplicate key, a serialization failure and a deadlock. */
const CONFLICTS = ['23505', '40001', '40P01'];
/** Small enough that a burst is spread over several connections. */
const MAX_BATCH = 32;

// Each takes rows of one space as JSON, sorted by id, and locks them in that order, so that two never deadlock.

const INSERT_MANY = `INSERT INTO "LockoutRecord" (${quoted(RECORD_COLUMNS)})
  SELECT ${quoted(RECORD_COLUMNS)} FROM json_populate_recordset(NULL::"LockoutRecord", ?)
  ON CONFLICT DO NOTHING RETURNING "id"`;

const UPDATE_MANY = `WITH locked AS (
    SELECT wanted.* FROM json_to_recordset(?) AS wanted (
      "space" text, "id" text, "digest" text, "kind" text, "holdUntil" bigint, "expiresAt" bigint, "label" text,
      "key" text, "value" text, "oldDigest" text, "expiresFrom" bigint, "expiresTo" bigint),
    LATERAL (SELECT FROM "LockoutRecord" stored
      WHERE (stored."space", stored."id", stored."digest") = (wanted."space", wanted."id", wanted."oldDigest")
        AND stored."expiresAt" BETWEEN wanted."expiresFrom" AND wanted."expiresTo" FOR UPDATE) matched)
  UPDATE "LockoutRecord" stored SET ${DATA_COLUMNS.map((name) => `"${name}" = locked."${name}"`).join(', ')}
  FROM locked WHERE (stored."space", stored."id") = (locked."space", locked."id") RETURNING stored."id"`;

/** A store in PostgreSQL, through your own `pg` pool. */
export function postgresStore(pool: PostgresPool, options: SqlStoreOptions = {}): Store {
  checkMethods('postgresStore: the pool', pool, ['query', 'connect'], 'a Pool from "pg"');
  // The store's writes would join the application's transactions on it, and it never reconnects.
  if ('connectionParameters' in pool) throw new TypeError('postgresStore: pass a Pool from "pg", not a single Client.');
  const plain: Driver = {
    async query(sql, values) {
      let count = 0;
      const { rows, rowCount } = await pool.query(
        sql.replaceAll('?', () => `$${++count}`),
        values,
      );
      return { rows: rows as Record<string, unknown>[], count: rowCount ?? 0 };
    },
    // One transaction, under a lock: IF NOT EXISTS does not see what another process has yet to commit.
    schema: [["SELECT pg_advisory_xact_lock(hashtext('passport-lockout'))", ...STANDARD_SCHEMA].join(';')],
    overwrite: onConflictUpdate,
    // With `binary: true`, pg reads a number's bytes as UTF-8.
    selectAs: { expiresAt: 'TEXT', position: 'TEXT' },
    lockInOrder: 'ORDER BY "space", "id" COLLATE "C" FOR UPDATE',
    isConflict: (error) => CONFLICTS.includes((error as { code: string })?.code),
  };
  const driver = withTables('postgresStore', plain, options);
  const tables = tablesOn(driver);
  return storeOnTables({ ...tables, records: withBatchedWrites(driver, tables.records) });
}

/** A commit costs far more than a row, so one statement carries the inserts of a turn, and one its updates. */
function withBatchedWrites(driver: Driver, table: RecordTable): RecordTable {
  const batcherFor = (sql: string) =>
    batchByTurn(MAX_BATCH, async (rows: RecordRow[]) => {
      // Of two writes to one row, the other loses the race and tries again.
      const chosen = new Map(rows.map((row) => [row.id, row]));
      const sorted = [...chosen.values()].sort((a, b) => (a.id < b.id ? -1 : 1));
      const written = new Set((await driver.query(sql, [JSON.stringify(sorted)])).rows.map(({ id }) => id));
      return rows.map((row) => written.has(row.id) && chosen.get(row.id) === row);
    });
  const [inserts, updates] = [batcherFor(INSERT_MANY), batcherFor(UPDATE_MANY)];
  return {
    ...table,
    insert: (row) => inserts(row.space, row),
    insertsQuietly: true,
    replace(condition, row) {
      if (!row) return table.replace(condition, row);
      const update = { ...condition, ...row, oldDigest: condition.digest };
      return updates(row.space, update);
    },
  };
}

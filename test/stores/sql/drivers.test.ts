import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import Database from 'better-sqlite3';
import { createPool } from 'mysql2';
import { mysqlStore, postgresStore, sqliteStore } from 'passport-lockout/sql';
import { Client } from 'pg';
import { describe, expect, it, onTestFinished } from 'vitest';
import { connect } from '../../../prisma/connect.js';
import { available } from '../../support/available.js';
import { runConformance } from '../../support/conformance.js';
import { createDatabase } from '../../support/prisma.js';
import { attach, driverBackends, nodeWithSqlite } from '../../support/stores.js';

const entry = { value: 'v', expiresAt: Infinity };

it('refuses what is not a driver, and bad options', () => {
  const db = { prepare() {}, exec() {} };
  expect(() => postgresStore('postgresql://localhost' as any)).toThrow('must be a Pool from "pg"');
  expect(() => postgresStore(new Client())).toThrow('not a single Client');
  expect(() => mysqlStore(Promise.resolve() as any)).toThrow('await it first');
  expect(() => sqliteStore('file.db' as any)).toThrow('"better-sqlite3" or "node:sqlite"');
  expect(() => sqliteStore({ ...db, serialize() {}, parallelize() {} } as any)).toThrow('"sqlite3" package');
  expect(() => sqliteStore(db, { createTable: false } as any)).toThrow('Did you mean "createTables"?');
  expect(() => sqliteStore(db, { createTables: 'no' } as any)).toThrow('must be true or false');
});

describe.each(driverBackends)('$name', ({ name: driver, database: kind }) => {
  async function emptyDatabase() {
    const { url, drop } = await createDatabase(kind);
    onTestFinished(drop);
    return url;
  }
  async function open(url: string, options = {}) {
    const { store, close } = await attach({ driver, url, options });
    onTestFinished(close);
    return store;
  }

  it('creates no table if told not to', async () => {
    const url = await emptyDatabase();
    const store = await open(url, { createTables: false });
    await expect(store.get('s', 'k', 0)).rejects.toThrow('LockoutRecord');
    await (await open(url)).swap('s', 'k', undefined, entry, 0);
    expect(await store.get('s', 'k', 0)).toBe('v');
  });

  it('creates the tables that the Prisma migration does, when several start at once', async () => {
    const [ours, prismas] = [await emptyDatabase(), await emptyDatabase()];
    const stores = await Promise.all([0, 1, 2, 3].map(() => open(ours)));
    const counts = await Promise.all(stores.map(async (store) => (await store.increment('s', 'k', 1000, 0)).count));
    expect(counts.sort()).toEqual([1, 2, 3, 4]);

    await (await connect(prismas)).$disconnect();
    const queries = {
      sqlite: [
        `SELECT m.name AS t, c.* FROM sqlite_master m, pragma_table_info(m.name) c WHERE m.name LIKE 'Lockout%' ORDER BY 1, 2`,
        `SELECT m.name AS i, c.* FROM sqlite_master m, pragma_index_info(m.name) c WHERE tbl_name LIKE 'Lockout%' ORDER BY 1, 2`,
      ],
      postgres: [
        `SELECT table_name, column_name, data_type, is_nullable FROM information_schema.columns WHERE table_schema = current_schema AND table_name LIKE 'Lockout%' ORDER BY 1, 2`,
        `SELECT replace(indexdef, schemaname, '') FROM pg_indexes WHERE schemaname = current_schema AND tablename LIKE 'Lockout%' ORDER BY 1`,
      ],
      mariadb: ['SHOW CREATE TABLE LockoutRecord', 'SHOW CREATE TABLE LockoutLogEntry'],
    }[kind];
    const layoutOf = async (url: string) => {
      const { query, close } = await attach({ driver, url });
      return Promise.all(queries.map(query!)).finally(close);
    };
    const expected = await layoutOf(prismas);
    expect(expected.every((rows) => rows.length > 0)).toBe(true);
    expect(await layoutOf(ours)).toEqual(expected);
  });

  if (driver === 'better-sqlite3') {
    it.each(['exist', 'are missing'])(
      "loses nothing to the application's rollback when the tables %s",
      async (tables) => {
        const db = new Database(':memory:');
        const store = sqliteStore(db);
        if (tables === 'exist') await store.get('s', 'k', 0);
        db.exec('BEGIN');
        const written = store.swap('s', 'k', undefined, entry, 0);
        await sleep(10);
        db.exec('ROLLBACK');
        expect([await written, await store.get('s', 'k', 0)]).toEqual([true, 'v']);
      },
    );

    it('waits while the application iterates over rows', async () => {
      const db = new Database(':memory:');
      const rows = db.prepare('SELECT 1').iterate();
      const written = sqliteStore(db).swap('s', 'k', undefined, entry, 0);
      setTimeout(() => rows.return?.(), 10);
      expect(await written).toBe(true);
    });
  }

  if (driver !== 'mysql2') return;

  it.each([false, (field: any) => field.string()])("reads its rows past the pool's typeCast: %s", async (typeCast) => {
    const pool = createPool({ uri: await emptyDatabase(), charset: 'latin1', typeCast });
    onTestFinished(() => pool.promise().end());
    const store = mysqlStore(pool);
    await store.append('log', { ...entry, value: 'é😀' }, 0);
    expect(await store.read('log', { limit: 5 }, 0)).toEqual([{ position: 1, value: 'é😀' }]);
  });

  it('refuses a pool that would never commit its writes', async () => {
    const pool = createPool({ uri: await emptyDatabase() });
    onTestFinished(() => pool.promise().end());
    pool.on('connection', (connection) => connection.query('SET autocommit = 0'));
    await expect(mysqlStore(pool).swap('s', 'k', undefined, entry, 0)).rejects.toThrow('autocommit');
  });

  it.each(['latin1', 'utf8_general_ci'])('keeps all text through a callback pool in %s', async (charset) => {
    const pool = createPool({ uri: await emptyDatabase(), charset, rowsAsArray: true, namedPlaceholders: true });
    onTestFinished(() => pool.promise().end());
    await runConformance({ store: mysqlStore(pool) }, ['text: keys', 'text: values', 'text: a value']);
  });

  it('leaves no prepared statement behind for each length of a list', async () => {
    const pool = createPool({ uri: await emptyDatabase(), connectionLimit: 1 }).promise();
    onTestFinished(() => pool.end());
    const store = mysqlStore(pool);
    for (let length = 1; length < 60; length++)
      await Promise.all(Array.from({ length }, (_, n) => store.get('s', `${n}`, 0)));
    const [[closed, prepared]]: any = await pool.query(
      "SHOW SESSION STATUS WHERE Variable_name IN ('Com_stmt_close', 'Com_stmt_prepare')",
    );
    expect(prepared.Value - closed.Value).toBeLessThan(20);
  });
});

const nodes = [
  { name: 'Node 24', variable: 'TEST_NODE_24', node: nodeWithSqlite },
  { name: 'Node 22.13, which has no isTransaction', variable: 'TEST_NODE_22', node: process.env.TEST_NODE_22 },
].filter(({ variable, node }) => available(`node:sqlite (the path of that Node in ${variable})`, node));

it.each(nodes)('node:sqlite passes the conformance suite on $name', async ({ node }) => {
  const { url, drop } = await createDatabase('sqlite');
  onTestFinished(drop);
  const args = ['--test-reporter=tap', 'test/stores/fixtures/node-sqlite.cjs', url.slice('file:'.length)];
  const { stdout } = await promisify(execFile)(node!, args).catch((error) => error);
  expect(stdout).toMatch(/^# pass [1-9]\d+\n# fail 0$/m);
});

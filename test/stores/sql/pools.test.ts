import { createPool } from 'mysql2/promise';
import { mysqlStore, postgresStore } from 'passport-lockout/sql';
import { Pool } from 'pg';
import { describe, expect, it, onTestFinished } from 'vitest';
import { available } from '../../support/available.js';
import { runConformance } from '../../support/conformance.js';
import { createDatabase } from '../../support/prisma.js';

const entry = { value: 'v', expiresAt: Infinity };

describe.runIf(available('TEST_MYSQL_URL', process.env.TEST_MYSQL_URL))('mysql2', () => {
  async function open(options: object) {
    const { url, drop } = await createDatabase('mariadb');
    const pool = createPool({ uri: url, ...options });
    onTestFinished(() => pool.end().finally(drop));
    return { pool, store: mysqlStore(pool) };
  }

  it.each(['en_US', 'de_DE'])('swaps a record for an equal one without FOUND_ROWS, in %s', async (language) => {
    const { pool, store } = await open({ flags: ['-FOUND_ROWS'], connectionLimit: 1 });
    await pool.query('SET lc_messages = ?', [language]);
    await store.swap('s', 'k', undefined, entry, 0);
    expect([await store.swap('s', 'k', 'v', entry, 0), await store.swap('s', 'k', 'x', entry, 0)]).toEqual([true, 'v']);
    await runConformance({ store }, ['records']);
  });

  it.each([{ waitForConnections: false }, { queueLimit: 1 }])(
    'waits for a connection in spite of %j',
    async (options) => {
      const { store } = await open({ ...options, connectionLimit: 2 });
      const counts = await Promise.all(Array.from({ length: 20 }, (_, n) => store.increment('s', `k${n}`, 1000, 0)));
      expect(counts).toEqual(Array(20).fill({ count: 1, resetAt: 1000 }));
      await runConformance({ store }, ['concurrency: of 20']);
    },
  );
});

describe.runIf(available('TEST_POSTGRES_URL', process.env.TEST_POSTGRES_URL))('pg', () => {
  async function open(options: object, settings = '') {
    const { url, drop } = await createDatabase('postgres');
    const schema = new URL(url).searchParams.get('schema')!;
    const pool = new Pool({
      connectionString: url,
      application_name: schema,
      options: `-c search_path=${schema} ${settings}`,
      ...options,
    });
    onTestFinished(() => pool.end().finally(drop));
    return { pool, schema };
  }

  it('reads its rows from a pool that asks for binary results', async () => {
    const store = postgresStore((await open({ binary: true })).pool);
    await runConformance({ store }, ['records', 'text', 'scans', 'counts', 'logs']);
  });

  it.each(['a', 'b'])(
    'does not deadlock when it prunes rows that a batch writes, with %s stored first',
    async (first) => {
      // As with a large table, the plan then visits rows in another order than that of their keys.
      const { pool, schema } = await open({}, '-c enable_indexscan=off -c enable_bitmapscan=off');
      const errors: string[] = [];
      const query = (sql: string, values: any) =>
        pool.query(sql, values).catch((error) => {
          errors.push(error.message);
          throw error;
        });
      await postgresStore(pool).get('creates', 'the tables', 0);
      const store = postgresStore({ query, connect() {} } as any);
      const keys = first === 'a' ? ['a', 'b'] : ['b', 'a'];
      for (const key of keys) await store.swap('s', key, undefined, { value: 'v', expiresAt: 1000 }, 0);

      // Holds both rows until the two statements wait for one each.
      const holder = await pool.connect();
      onTestFinished(() => holder.release());
      await holder.query('BEGIN; SELECT FROM "LockoutRecord" FOR UPDATE');
      const work = Promise.all([store.prune(2000), ...keys.map((key) => store.swap('s', key, 'v', entry, 0))]);
      const waiting = "SELECT FROM pg_stat_activity WHERE application_name = $1 AND wait_event_type = 'Lock'";
      await expect.poll(async () => (await pool.query(waiting, [schema])).rowCount).toBe(2);
      await holder.query('COMMIT');

      const [pruned, ...swapped] = await work;
      expect(errors).toEqual([]);
      expect(swapped).toEqual(pruned === 2 ? [undefined, undefined] : [true, true]);
    },
  );
});

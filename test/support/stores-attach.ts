import type { Client } from '../../prisma/connect.js';
import type { Store } from '../../src/stores/contract.js';

export type SqlDriver = 'pg' | 'mysql2' | 'better-sqlite3' | 'node:sqlite';

/** Where a shared store is. Plain JSON, so that it can be handed to a child process. */
export type Location =
  | { driver: 'prisma'; url: string }
  | { driver: SqlDriver; url: string; options?: object }
  | { driver: 'mongodb'; url: string; dbName: string }
  | { driver: 'redis' | 'ioredis'; url: string; prefix: string; cluster?: boolean };

export interface Attached {
  store: Store;
  /** On SQL. It has the `user` model too. */
  prisma?: Client;
  /** On Redis: the client. */
  redis?: any;
  /** On a plain SQL driver: gives the rows of a statement. */
  query?(sql: string): Promise<any[]>;
  close(): Promise<void>;
}

// Without a listener, a lost connection ends the process.
const ignore = () => {};

/** Opens a pool's first connections. On a busy machine, that can take longer than a store's call may. */
const warm = (query: (sql: string) => Promise<unknown>) => Promise.all([1, 2, 3].map(() => query('SELECT 1')));

async function attachDriver(driver: SqlDriver, url: string, options?: object): Promise<Attached> {
  const { mysqlStore, postgresStore, sqliteStore } = await import('passport-lockout/sql');
  if (driver === 'pg') {
    const schema = new URL(url).searchParams.get('schema');
    const { Pool } = await import('pg');
    const pool = new Pool({ connectionString: url, options: `-c search_path=${schema}`, min: 3 }).on('error', ignore);
    await warm((sql) => pool.query(sql));
    return {
      store: postgresStore(pool, options),
      query: async (sql) => (await pool.query(sql)).rows,
      close: () => pool.end(),
    };
  }
  if (driver === 'mysql2') {
    const pool = (await import('mysql2/promise')).createPool(url);
    await warm((sql) => pool.query(sql));
    return {
      store: mysqlStore(pool, options),
      query: async (sql) => (await pool.query<any>(sql))[0],
      close: () => pool.end(),
    };
  }
  const Database =
    driver === 'node:sqlite'
      ? (process.getBuiltinModule(driver) as any).DatabaseSync
      : (await import('better-sqlite3')).default;
  const db = new Database(url.slice('file:'.length));
  return {
    store: sqliteStore(db, options),
    query: async (sql) => db.prepare(sql).all(),
    close: async () => void db.close(),
  };
}

/** A connection of its own to a shared store. Closing it leaves the data. */
export async function attach(location: Location): Promise<Attached> {
  if (location.driver === 'prisma') {
    const { prismaStore } = await import('passport-lockout/prisma');
    const prisma = await (await import('../../prisma/connect.js')).connect(location.url);
    // A model's first query also compiles Prisma's own engine.
    await warm(() => prisma.lockoutRecord.count());
    return { store: prismaStore(prisma), prisma, close: () => prisma.$disconnect() };
  }
  if (location.driver === 'mongodb') {
    const { mongoStore } = await import('passport-lockout/mongodb');
    const client = new (await import('mongodb')).MongoClient(location.url);
    return { store: mongoStore(client.db(location.dbName)), close: () => client.close() };
  }
  if (!('prefix' in location)) return attachDriver(location.driver, location.url, location.options);
  const { redisStore } = await import('passport-lockout/redis');
  const { driver, url, prefix, cluster } = location;
  if (driver === 'redis') {
    const { createClient, createCluster } = await import('redis');
    const redis = cluster ? createCluster({ rootNodes: [{ url }] }) : createClient({ url });
    redis.on('error', ignore);
    await redis.connect();
    return { store: redisStore(redis, { prefix }), redis, close: async () => redis.destroy() };
  }
  const { Cluster, Redis } = await import('ioredis');
  const redis = cluster ? new Cluster([url], { lazyConnect: true }) : new Redis(url, { lazyConnect: true });
  await redis.on('error', ignore).connect();
  if (redis instanceof Cluster) await Promise.all(redis.nodes('master').map((node) => node.ping()));
  return { store: redisStore(redis, { prefix }), redis, close: async () => redis.disconnect() };
}

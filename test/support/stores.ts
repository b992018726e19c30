import { existsSync } from 'node:fs';
import { memoryStore } from '../../src/stores/memory/index.js';
import { available } from './available.js';
import { createMongoDatabase, mongoAvailable } from './mongo-server.js';
import { createDatabase, uniqueName } from './prisma.js';
import { type Attached, attach, type Location } from './stores-attach.js';

export { attach, type Location };

/** A fresh store that nothing else uses. `close` also deletes its data. */
export interface OpenStore extends Attached {
  /** On a shared store: give it to `attach`, here or in a child process, for a second connection. */
  location?: Location;
}

export interface Backend {
  name: 'memory' | 'sqlite' | 'postgres' | 'mariadb' | 'redis' | 'ioredis' | 'mongodb';
  open(): Promise<OpenStore>;
}

async function open(location: Location, drop: () => Promise<void>): Promise<OpenStore> {
  const attached = await attach(location);
  return { ...attached, location, close: () => attached.close().finally(drop) };
}

function sql(name: 'sqlite' | 'postgres' | 'mariadb'): Backend {
  return {
    name,
    async open() {
      const { url, drop } = await createDatabase(name);
      return open({ driver: 'prisma', url }, drop);
    },
  };
}

function redis(driver: 'redis' | 'ioredis'): Backend {
  return {
    name: driver,
    open() {
      const url = process.env.TEST_REDIS_URL as string;
      const prefix = `${uniqueName()}:`;
      return open({ driver, url, prefix }, async () => {
        const { createClient } = await import('redis');
        const client = await createClient({ url }).connect();
        for await (const keys of client.scanIterator({ MATCH: `${prefix}*`, COUNT: 5000 })) {
          if (keys.length > 0) await client.unlink(keys);
        }
        client.destroy();
      });
    },
  };
}

const mongodb: Backend = {
  name: 'mongodb',
  async open() {
    const { drop, ...where } = await createMongoDatabase();
    return open({ driver: 'mongodb', ...where }, drop);
  },
};

function onDriver(name: 'pg' | 'mysql2' | 'better-sqlite3', database: 'sqlite' | 'postgres' | 'mariadb') {
  return {
    name,
    database,
    async open() {
      const { url, drop } = await createDatabase(database);
      const opened = await open({ driver: name, url }, drop);
      if (database === 'sqlite') await opened.query?.('PRAGMA journal_mode = WAL');
      return opened;
    },
  };
}

const when = <T>(variable: string, ...some: T[]) => (available(variable, process.env[variable]) ? some : []);

// Each list holds what is available: `describe.each(backends)('on $name', ({ open }) => …)`.
export const sqlBackends = [
  sql('sqlite'),
  ...when('TEST_POSTGRES_URL', sql('postgres')),
  ...when('TEST_MYSQL_URL', sql('mariadb')),
];
export const redisBackends = when('TEST_REDIS_URL', redis('redis'), redis('ioredis'));
export const sharedBackends = [...sqlBackends, ...redisBackends, ...(mongoAvailable() ? [mongodb] : [])];
export const backends: Backend[] = [
  { name: 'memory', open: async () => ({ store: memoryStore(), close: async () => {} }) },
  ...sharedBackends,
];

const isBuilt = existsSync('node_modules/better-sqlite3/build/Release/better_sqlite3.node');

/** The stores of `passport-lockout/sql`. They share `prismaStore`'s logic, so `backends` leaves them out. */
export const driverBackends = [
  ...(available('better-sqlite3 (npm rebuild better-sqlite3)', isBuilt) ? [onDriver('better-sqlite3', 'sqlite')] : []),
  ...when('TEST_POSTGRES_URL', onDriver('pg', 'postgres')),
  ...when('TEST_MYSQL_URL', onDriver('mysql2', 'mariadb')),
];

/** The path of a Node that has `node:sqlite`. */
export const nodeWithSqlite = process.versions.sqlite ? process.execPath : process.env.TEST_NODE_24;

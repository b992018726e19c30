// Failed logins on each store, beside rate-limiter-flexible where it has that store. STORES=redis,pg picks some.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { PrismaPg } from '@prisma/adapter-pg';
import { MongoClient } from 'mongodb';
import { publicSite, Strategy } from 'passport-lockout';
import { mongoStore } from 'passport-lockout/mongodb';
import { prismaStore } from 'passport-lockout/prisma';
import { redisStore } from 'passport-lockout/redis';
import { postgresStore } from 'passport-lockout/sql';
import pg from 'pg';
import { RateLimiterMongo, RateLimiterPostgres, RateLimiterPrisma, RateLimiterRedis } from 'rate-limiter-flexible';
import { createClient } from 'redis';
import { getThenConsume, login, OURS, PEER, RECOMMENDED, verify, WORDLESS } from './lib/logins.mjs';
import { address, compare, rate, server } from './lib/measure.mjs';
import { openRedis } from './lib/redis.mjs';
import { support } from './lib/support.mjs';

const { createDatabase, generateClient } = support('prisma');
const { createMongoDatabase, mongoAvailable } = support('mongo-server');
const { driverBackends } = support('stores');

async function onRedis(useRedisPackage) {
  const opened = openRedis();
  if (!opened) return undefined;
  const { prefix } = opened;
  const client = useRedisPackage ? await createClient({ url: process.env.TEST_REDIS_URL }).connect() : opened.client;
  const peer = new RateLimiterRedis({ ...PEER, storeClient: client, useRedisPackage, keyPrefix: prefix });
  const close = () => opened.close().then(() => useRedisPackage && client.destroy());
  return { count: 6000, store: redisStore(client, { prefix }), peers: { peer }, close };
}

async function onPostgres(withPrisma) {
  if (!server('TEST_POSTGRES_URL')) return undefined;
  const { url, drop } = await createDatabase('postgres');
  const schema = new URL(url).searchParams.get('schema');
  const pool = new pg.Pool({ connectionString: url, options: `-c search_path=${schema}` });
  const close = () => pool.end().then(drop);
  if (!withPrisma) {
    const peer = await new Promise((resolve, reject) => {
      const options = { ...PEER, storeClient: pool, storeType: 'pool' };
      const made = new RateLimiterPostgres(options, (error) => (error ? reject(error) : resolve(made)));
    });
    return { count: 2000, store: postgresStore(pool), peers: { peer }, close };
  }
  // This makes the store's tables.
  await postgresStore(pool).prune(0);
  const model = 'model Peer {\n  key String @id\n  points Int\n  expire DateTime?\n}\n';
  await pool.query('CREATE TABLE "Peer" (key TEXT PRIMARY KEY, points INTEGER NOT NULL, expire TIMESTAMP(3))');
  const PrismaClient = await generateClient('postgresql', 'peer', (models) => models + model);
  const prisma = new PrismaClient({ adapter: new PrismaPg(pool, { schema }) });
  const peer = new RateLimiterPrisma({ ...PEER, storeClient: prisma, tableName: 'peer' });
  return { count: 256, store: prismaStore(prisma), peers: { peer }, close: () => prisma.$disconnect().then(close) };
}

async function onMongo() {
  if (!mongoAvailable()) return undefined;
  const { url, dbName, drop } = await createMongoDatabase();
  // The store always waits for a majority, which on a single server means the journal. The peer does so only if told.
  const clients = await Promise.all([{}, { w: 'majority' }].map((options) => new MongoClient(url, options).connect()));
  const [peer, careful] = clients.map(
    (storeClient, index) =>
      new RateLimiterMongo({ ...PEER, storeClient, dbName, keyPrefix: `peer${index}`, disableIndexesCreation: true }),
  );
  await Promise.all([peer.createIndexes(), careful.createIndexes()]);
  const close = () => Promise.all(clients.map((client) => client.close())).then(drop);
  const peers = { peer, 'peer, with majority writes': careful };
  return { count: 1500, store: mongoStore(clients[0].db(dbName)), peers, close };
}

async function onDriver(name) {
  const opened = await driverBackends.find((backend) => backend.name === name)?.open();
  return opened && { count: 500, peers: {}, ...opened };
}

const STORES = {
  ioredis: () => onRedis(false),
  redis: () => onRedis(true),
  pg: () => onPostgres(false),
  prisma: () => onPostgres(true),
  mongodb: onMongo,
  mysql2: () => onDriver('mysql2'),
  'better-sqlite3': () => onDriver('better-sqlite3'),
};

// Once the site's budget was spent, nothing would be checked.
const unspent = { ...RECOMMENDED, perSite: { ...publicSite.perSite, limit: 1e9 } };
const POLICIES = {
  plain: OURS,
  publicSite: unspent,
  'publicSite without perAddress': { ...unspent, perAddress: false },
};

const PEERS = { mongodb: ['peer', 'peer, with majority writes'], mysql2: [], 'better-sqlite3': [] };

/** Each contender has a process and a database of its own, as in an application: V8 tunes code to what it has seen. */
async function contend(name, label) {
  const { count, store, peers, close } = (await STORES[name]()) ?? process.exit();
  const lockout = { ...POLICIES[label], store, onStoreError: 'deny' };
  const strategy = POLICIES[label] ? new Strategy({ lockout }, verify) : getThenConsume(peers[label]);
  strategy.lockout?.on('warning', () => {});
  let names = 0;
  const fail = async () => {
    const outcome = await login(strategy, `user${names}`, WORDLESS, address(names++));
    if (outcome !== 'wrong') throw new Error(`A login ended as "${outcome}".`);
  };
  await rate(2 * count, 64, fail);
  process.on('message', async () => process.send(await rate(count, 64, fail))).send('ready');
  await once(process, 'disconnect');
  await strategy.lockout?.close();
  await close();
}

async function race(name) {
  const children = [];
  const contenders = {};
  const reply = async (child) => (await Promise.race([once(child, 'message'), child.exited]))[0];
  for (const label of [...Object.keys(POLICIES), ...(PEERS[name] ?? ['peer'])]) {
    const child = fork(process.argv[1], [name, label]);
    child.exited = once(child, 'exit');
    children.push(child);
    if ((await reply(child)) !== 'ready') break;
    contenders[label] = () => child.send('run') && reply(child);
  }
  const title = `Failed logins through ${name}, 64 at a time, each with a new name and address`;
  if (Object.keys(contenders).length === children.length) await compare(title, 'a second', contenders, 9);
  for (const child of children) if (child.connected) child.disconnect();
  for (const { exited } of children) if ((await exited)[0] !== 0) process.exitCode = 1;
}

if (process.send) await contend(...process.argv.slice(2));
else for (const name of process.env.STORES?.split(',') ?? Object.keys(STORES)) await race(name);

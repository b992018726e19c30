import { createRequire } from 'node:module';
import { PrismaPg } from '@prisma/adapter-pg';
import { Strategy } from 'passport-lockout';
import { prismaStore } from 'passport-lockout/prisma';
import { postgresStore } from 'passport-lockout/sql';
import pg from 'pg';
import { RateLimiterPostgres, RateLimiterPrisma } from 'rate-limiter-flexible';
import { expecting, getThenConsume, OURS, PEER, verify } from './lib/logins.mjs';
import { compare, rate, server } from './lib/measure.mjs';

// Imported, a CommonJS TypeScript file could not import anything on demand.
const { createDatabase, generateClient } = createRequire(import.meta.url)('../test/support/prisma.ts');

if (!server('TEST_POSTGRES_URL')) process.exit();
const { url, drop } = await createDatabase('postgres');
const schema = new URL(url).searchParams.get('schema');
const pool = new pg.Pool({ connectionString: url, options: `-c search_path=${schema}` });

const PEER_MODEL = 'model Peer {\n  key String @id\n  points Int\n  expire DateTime?\n}\n';
await pool.query('CREATE TABLE "Peer" (key TEXT PRIMARY KEY, points INTEGER NOT NULL, expire TIMESTAMP(3))');
const PrismaClient = await generateClient('postgresql', 'peer', (models) => models + PEER_MODEL);
const prisma = new PrismaClient({ adapter: new PrismaPg(pool, { schema }) });

let names = 0;
async function race(title, count, limiter, store) {
  const ours = new Strategy({ lockout: { ...OURS, onStoreError: 'deny', store } }, verify);
  const failing = (strategy) => () =>
    rate(
      count,
      64,
      expecting('wrong', strategy, () => `user${names++}`),
    );
  await compare(`A failed login ${title}, 64 at a time, distinct names`, 'a second', {
    'rate-limiter-flexible, get then consume': failing(getThenConsume(limiter)),
    'passport-lockout': failing(ours),
  });
  await ours.lockout.close();
}

const limiter = await new Promise((resolve, reject) => {
  const options = { ...PEER, storeClient: pool, storeType: 'pool' };
  const made = new RateLimiterPostgres(options, (error) => (error ? reject(error) : resolve(made)));
});
await race('through pg', 3000, limiter, postgresStore(pool));
const prismaLimiter = new RateLimiterPrisma({ ...PEER, storeClient: prisma, tableName: 'peer' });
await race('through Prisma on PostgreSQL', 500, prismaLimiter, prismaStore(prisma));

await prisma.$disconnect();
await pool.end();
await drop();

import { createRequire } from 'node:module';
import { MongoClient } from 'mongodb';
import { Strategy } from 'passport-lockout';
import { mongoStore } from 'passport-lockout/mongodb';
import { RateLimiterMongo } from 'rate-limiter-flexible';
import { expecting, getThenConsume, OURS, PEER, verify } from './lib/logins.mjs';
import { compare, rate, server } from './lib/measure.mjs';

const require = createRequire(import.meta.url);
const { findProgram } = require('../test/support/available.ts');
const { createMongoDatabase } = require('../test/support/mongo-server.ts');

if (!findProgram('mongod') && !server('TEST_MONGO_URL')) process.exit();
const { url, dbName, drop } = await createMongoDatabase();
const client = await new MongoClient(url).connect();
// The store always waits for a majority, which on a single server means the journal. The peer does so only if told.
const careful = await new MongoClient(url, { w: 'majority' }).connect();

async function peerOn(storeClient, keyPrefix) {
  const limiter = new RateLimiterMongo({ ...PEER, storeClient, dbName, keyPrefix, disableIndexesCreation: true });
  await limiter.createIndexes();
  return getThenConsume(limiter);
}

const ours = new Strategy({ lockout: { ...OURS, onStoreError: 'deny', store: mongoStore(client.db(dbName)) } }, verify);
const [peer, carefulPeer] = [await peerOn(client, 'peer'), await peerOn(careful, 'careful')];

let names = 0;
for (const [count, parallel] of [
  [3000, 64],
  [200, 1],
]) {
  const failing = (strategy) => () =>
    rate(
      count,
      parallel,
      expecting('wrong', strategy, () => `user${names++}`),
    );
  await compare(`A failed login on MongoDB, ${parallel} at a time, distinct names`, 'a second', {
    'rate-limiter-flexible, get then consume': failing(peer),
    'rate-limiter-flexible, with majority writes': failing(carefulPeer),
    'passport-lockout': failing(ours),
  });
}

await ours.lockout.close();
await Promise.all([client.close(), careful.close()]);
await drop();

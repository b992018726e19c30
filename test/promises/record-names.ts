// Writes what a lockout stores for names with accents, or under the newer policies, as calls of putMany:
//   npx tsx test/promises/record-names.ts accents <a built checkout of the release>
//   npx tsx test/promises/record-names.ts policies .
//   TEST_MONGO_URL=… npx tsx test/promises/record-names.ts recovery .   (which also writes MongoDB's documents)
// A sample that exists is never rewritten.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { testClock } from '../support/clock.js';
import { createMongoDatabase, withMongo } from '../support/mongo-server.js';
import { SAMPLES } from './names-world.js';

async function main(kind: string, checkout: string) {
  const { createLockout, memoryStore } = require(resolve(checkout));
  const [inner, clock, records] = [memoryStore(), testClock(), new Map()];
  const { folder, options, play } = SAMPLES[kind];
  const store = new Proxy(inner, {
    get: (_, method) =>
      method !== 'swap'
        ? inner[method]
        : async (space, key, expected, entry, now) => {
            const reply = await inner.swap(space, key, expected, entry, now);
            if (reply === true) records.set(`${space} ${key}`, entry && { space, key, entry });
            return reply;
          },
  });
  const lockout = createLockout({ ...options, store, now: clock.now });
  const held = await play(lockout, clock);
  await lockout.close();
  const sample = { at: clock.now(), held, records: [...records.values()].filter(Boolean) };
  mkdirSync(join(__dirname, 'fixtures', folder));
  const text = JSON.stringify(sample, (_key, value) => (value === Infinity ? 'Infinity' : value), 1);
  writeFileSync(join(__dirname, 'fixtures', folder, 'records.json'), `${text}\n`);
  if (kind === 'recovery') await recordMongo(kind, checkout);
}

async function recordMongo(kind: string, checkout: string) {
  const { createLockout } = require(resolve(checkout));
  const { mongoStore } = require(resolve(checkout, 'dist/stores/mongodb'));
  const { folder, options, play } = SAMPLES[kind];
  const [{ url, dbName, drop }, clock] = [await createMongoDatabase(), testClock()];
  const sample = await withMongo(url, async (client) => {
    const db = client.db(dbName);
    const lockout = createLockout({ ...options, store: mongoStore(db), now: clock.now });
    const held = await play(lockout, clock);
    await lockout.close();
    const documents = {};
    for (const name of ['LockoutRecord', 'LockoutLogEntry'])
      documents[name] = await db.collection(name).find().toArray();
    return { at: clock.now(), held, documents };
  }).finally(drop);
  writeFileSync(join(__dirname, 'fixtures', folder, 'mongodb.json'), `${JSON.stringify(sample, null, 1)}\n`);
}

main(process.argv[2], process.argv[3]);

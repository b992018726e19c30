import { setTimeout as sleep } from 'node:timers/promises';
import { MongoClient } from 'mongodb';
import { Mongoose } from 'mongoose';
import { createLockout } from 'passport-lockout';
import { mongoStore } from 'passport-lockout/mongodb';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { mongodAvailable, startMongo, startReplicaSet, withMongo } from '../../support/mongo-server.js';
import { uniqueName } from '../../support/prisma.js';

const lasting = (value: string) => ({ value, expiresAt: Infinity });

function connect(url: string, options = {}) {
  const client = new MongoClient(url, options);
  onTestFinished(() => client.close());
  return client.db(uniqueName());
}

it('refuses what is no database, and unknown options', () => {
  const client = new MongoClient('mongodb://127.0.0.1');
  for (const wrong of [client, new Mongoose(), 'mongodb://127.0.0.1', undefined]) {
    expect(() => mongoStore(wrong as never)).toThrow('client.db() of "mongodb", or mongoose.connection');
  }
  expect(() => mongoStore(client.db(), { createIndex: false } as never)).toThrow('Did you mean "createIndexes"?');
});

describe.runIf(mongodAvailable())('on a server', () => {
  let server: Awaited<ReturnType<typeof startMongo>>;
  beforeAll(async () => {
    server = await startMongo('--setParameter=enableTestCommands=1');
  });
  afterAll(() => server.stop());

  const failNext = (command: string, data: object) =>
    withMongo(server.url, (client) =>
      client
        .db('admin')
        .command({ configureFailPoint: 'failCommand', mode: { times: 1 }, data: { failCommands: [command], ...data } }),
    );

  it('creates its indexes on first use, none with a TTL, and keeps one of another name', async () => {
    const db = connect(server.url);
    await db.collection('LockoutLogEntry').createIndex({ expiresAt: 1 }, { name: 'mine' });
    await mongoStore(db).get('s', 'k', 0);
    const indexes = [
      ...(await db.collection('LockoutRecord').indexes()),
      ...(await db.collection('LockoutLogEntry').indexes()),
    ];
    expect(indexes.map(({ name }) => name).sort()).toEqual(['_id_', '_id_', 'expiresAt_1', 'kind_1__id_1', 'mine']);
    expect(indexes.filter((index) => 'expireAfterSeconds' in index)).toEqual([]);
  });

  it('with createIndexes: false makes none, and is exact without them', async () => {
    const db = connect(server.url);
    const stores = [0, 1, 2].map(() => mongoStore(db, { createIndexes: false }));
    const results = await Promise.all(stores.map((store, n) => store.swap('s', 'k', undefined, lasting(`${n}`), 0)));
    expect(results.filter((result) => result === true)).toHaveLength(1);
    await Promise.all(stores.flatMap((store) => [1, 2, 3].map(() => store.append('log', lasting('v'), 0))));
    const entries = await stores[0].read('log', { after: 0, limit: 20 }, 0);
    expect(entries.map(({ position }) => position)).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9]);
    expect(await db.collection('LockoutRecord').indexes()).toHaveLength(1);
  });

  it('refuses a collection with a default collation, until it is made again', async () => {
    const db = connect(server.url);
    await db.createCollection('LockoutRecord', { collation: { locale: 'en', numericOrdering: true } });
    const store = mongoStore(db);
    await expect(store.get('s', 'k', 0)).rejects.toThrow('LockoutRecord has a default collation');
    await db.dropCollection('LockoutRecord');
    expect(await store.get('s', 'k', 0)).toBeUndefined();
  });

  it("tells each write of one batch its own fate, whatever the client's settings", async () => {
    const settings = { w: 0, readPreference: 'secondary', promoteValues: false, monitorCommands: true };
    const db = connect(server.url, settings);
    const store = mongoStore(db);
    const updates: any[] = [];
    db.client.on('commandStarted', ({ command }) => command.update && updates.push(command));
    for (const key of ['changed', 'same', 'other']) await store.swap('s', key, undefined, lasting(key), 0);
    const results = await Promise.all([
      store.swap('s', 'absent', 'guess', lasting('new'), 0),
      store.swap('s', 'changed', 'changed', lasting('$value'), 0),
      store.swap('s', 'other', 'guess', lasting('new'), 0),
      store.swap('s', 'same', 'same', lasting('same'), 0),
    ]);
    expect(results).toEqual([undefined, true, 'other', true]);
    expect(updates.map(({ updates, writeConcern }) => [updates.length, writeConcern.w])).toEqual([[4, 'majority']]);
    const { items } = await store.scan('s', { kind: 'counter', limit: 10 }, 0);
    expect(items.map(({ value }) => value).sort()).toEqual(['$value', 'other', 'same']);
  });

  it.each([
    ['no majority has it', { writeConcernError: { code: 64, errmsg: 'waiting for replication timed out' } }],
    ['the connection is lost', { closeConnection: true }],
    ['the disk is full', { errorCode: 14031 }],
  ])('rejects a write, and takes it for no lost race, if %s', async (_, fault) => {
    const store = mongoStore(connect(server.url));
    await store.swap('s', 'taken', undefined, lasting('old'), 0);
    await failNext('insert', fault);
    const swaps = ['taken', 'free'].map((key) => store.swap('s', key, undefined, lasting('new'), 0));
    expect((await Promise.allSettled(swaps)).map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  });

  it('searches for the longest text', async () => {
    const store = mongoStore(connect(server.url));
    const label = '語'.repeat(2047);
    for (const end of 'ab') await store.append('log', { ...lasting(end), label: label + end }, 0);
    expect(await store.read('log', { search: `${label}a`, limit: 1 }, 0)).toEqual([{ position: 1, value: 'a' }]);
  });

  it('works once a server answers that was not there at first', async () => {
    const db = connect(server.url, { serverSelectionTimeoutMS: 300, appName: 'early' });
    const failPoint = (mode: string) =>
      withMongo(server.url, (client) => {
        const data = { failCommands: ['hello', 'isMaster'], closeConnection: true, appName: 'early' };
        return client.db('admin').command({ configureFailPoint: 'failCommand', mode, data });
      });
    const store = mongoStore(db);
    await failPoint('alwaysOn');
    await expect(store.get('s', 'k', 0)).rejects.toThrow();
    await failPoint('off');
    await expect.poll(() => store.swap('s', 'k', undefined, lasting('v'), 0), { timeout: 10_000 }).toBe(true);
  });

  it('waits for Mongoose to connect, and follows it to a new connection', async () => {
    const mongoose = new Mongoose();
    onTestFinished(() => mongoose.disconnect());
    const store = mongoStore(mongoose.connection);
    const dbName = uniqueName();
    const early = store.swap('s', 'k', undefined, lasting('v'), 0);
    await sleep(50);
    await mongoose.connect(server.url, { dbName });
    expect(await early).toBe(true);
    await mongoose.disconnect();
    await mongoose.connect(server.url, { dbName });
    expect(await store.get('s', 'k', 0)).toBe('v');
  });

  it('loses no counted failure, lock or ban when the primary is killed', async () => {
    const { url, nodes, stop } = await startReplicaSet(3);
    onTestFinished(stop);
    const db = connect(url, { w: 1, readPreference: 'secondary' });
    const open = () => {
      const lockout = createLockout({ store: mongoStore(db), onStoreError: 'deny' });
      lockout.on('storeError', () => {});
      onTestFinished(() => lockout.close());
      return lockout;
    };
    let checks = 0;
    const guess = (lockout, username) => lockout.attempt({ username }, () => void checks++).catch(({ code }) => code);
    const before = open();
    await before.disable('banned');
    for (const username of [...Array(5).fill('locked'), ...Array(3).fill('alice')]) await guess(before, username);

    const { primary } = await db.command({ hello: 1 });
    await nodes.find(({ host }) => host === primary)!.stop();
    const after = open();
    await expect.poll(() => guess(after, 'banned'), { timeout: 45_000 }).toBe('ACCOUNT_DISABLED');
    expect((await after.status('locked')).state).toBe('locked');
    await Promise.all(Array.from({ length: 20 }, () => guess(after, 'alice')));
    expect(checks).toBe(10);
  }, 120_000);
});

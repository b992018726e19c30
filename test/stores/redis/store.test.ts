import { Redis } from 'ioredis';
import { createLockout } from 'passport-lockout';
import { redisStore } from 'passport-lockout/redis';
import { createClient, RESP_TYPES } from 'redis';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import type { Store, StoreEntry } from '../../../src/stores/contract.js';
import { DAY, HOUR, MINUTE, testClock } from '../../support/clock.js';
import { type RedisServer, redisServerAvailable, startRedis, startRedisCluster } from '../../support/redis-server.js';
import { attach } from '../../support/stores.js';

const now = Date.UTC(2030, 0, 1);
const names = (count: number, stem = 'k') => Array.from({ length: count }, (_, n) => `${stem}${n}`);
const entry = (life: number, kind?: 'lock' | 'ban'): StoreEntry => ({
  value: 'v',
  expiresAt: now + life,
  hold: kind && { kind, until: now + life },
});
const put = (store: Store, keys: string[], entry: StoreEntry, at = now) =>
  store.putMany(
    's',
    keys.map((key) => ({ key, entry })),
    at,
  );

const swapIn = (store: Store, keys: string[], entry: StoreEntry, at = now) =>
  Promise.all(keys.map(async (key) => store.swap('s', key, await store.get('s', key, at), entry, at)));

it('refuses what is not a client, and bad options', () => {
  expect(() => redisStore('redis://localhost' as any)).toThrow(/must be a client from the "redis" or "ioredis"/);
  expect(() => redisStore(Promise.resolve() as any)).toThrow(/await it first/);
  expect(() => redisStore(createClient(), { prefx: 'a' } as any)).toThrow('Did you mean "prefix"?');
  expect(() => redisStore(createClient(), { prefix: '{}' })).toThrow('prefix must be a string without');
});

describe.runIf(redisServerAvailable())('on a server of its own', () => {
  let server: RedisServer;
  let admin: Redis;
  beforeAll(async () => {
    server = await startRedis();
    admin = new Redis(server.url);
  });
  beforeEach(() => admin.flushall().then(() => {}));
  afterAll(async () => {
    admin.disconnect();
    await server.stop();
  });

  const lives = async () => Promise.all((await admin.keys('*')).map((key) => admin.pttl(key)));
  const indexed = async () => {
    const indexes = (await admin.keys('*}*')).filter((key) => !/}(r|receipts):/.test(key));
    return (await Promise.all(indexes.map((key) => admin.zcard(key)))).reduce((a, b) => a + b, 0);
  };
  async function open(driver: 'redis' | 'ioredis' = 'redis', prefix = 'lockout:') {
    const { store, close } = await attach({ driver, url: server.url, prefix });
    onTestFinished(close);
    return store;
  }
  async function useAll(store: Store) {
    expect(await store.swap('s', 'k', undefined, { ...entry(HOUR, 'lock'), value: '1' }, now)).toBe(true);
    expect(await store.swap('s', 'k', undefined, undefined, now)).toBe('1');
    expect(await store.get('s', 'k', now)).toBe('1');
    await put(store, ['é'], entry(HOUR));
    expect(await store.scan('s', { kind: 'counter', limit: 5 }, now)).toEqual({ items: [{ key: 'é', value: 'v' }] });
    await store.resetCount('s', 'k');
    expect(await store.increment('s', 'k', HOUR, now)).toEqual({ count: 1, resetAt: now + HOUR });
    await store.append('log', entry(HOUR), now);
    expect(await store.read('log', { limit: 5 }, now)).toEqual([{ position: expect.any(Number), value: 'v' }]);
    expect(await store.prune(now)).toBe(0);
  }

  it.each(['redis', 'ioredis'] as const)('%s survives a flushed script cache', async (driver) => {
    const store = await open(driver);
    await useAll(store);
    await admin.multi().flushall().script('FLUSH').exec();
    await useAll(store);
  });

  it('keeps two prefixes apart', async () => {
    await useAll(await open('redis', 'one:'));
    await useAll(await open('redis', 'two:'));
  });

  const clients = {
    'ioredis with keyPrefix and stringNumbers': async () =>
      new Redis(server.url, { keyPrefix: 'app:', stringNumbers: true }),
    'redis with keyPrefix and RESP2': () => createClient({ url: server.url, keyPrefix: 'app:', RESP: 2 }).connect(),
    'redis with keyPrefix and buffers': async () =>
      (await createClient({ url: server.url, keyPrefix: 'app:' }).connect()).withTypeMapping({
        [RESP_TYPES.BLOB_STRING]: Buffer,
      }),
  };
  it.each(Object.entries(clients))('works through %s', async (_name, connect) => {
    const client = await connect();
    onTestFinished(async () => void (await client.quit()));
    await useAll(redisStore(client));
    expect(new Set((await admin.keys('*')).map((key) => key.slice(0, 12)))).toEqual(new Set(['app:lockout:']));
  });

  it('gives a TTL to every key that a lockout leaves', async () => {
    const clock = testClock();
    const secret = 'a secret of some length';
    const perAddress = { limit: 20 };
    const lockout = createLockout({
      store: await open(),
      now: clock.now,
      limit: 2,
      secret,
      perAddress,
      trustedDevices: true,
    });
    for (const username of [...names(8), ...names(4), ...names(20, 'more')]) {
      await lockout.attempt({ username, ip: '192.0.2.1' }, () => false).catch(() => {});
    }
    await lockout.attempt({ username: 'honest' }, () => true);
    await lockout.createUnlockToken('k0');
    await lockout.disable('timed', { for: '1d' });
    await lockout.disable('pardoned');
    await lockout.allowlist.add('guest');
    await lockout.unlock('pardoned');
    await lockout.allowlist.remove('guest');
    await lockout.close();
    expect((await lives()).length).toBeGreaterThan(30);
    expect(Math.min(...(await lives()))).toBeGreaterThan(0);
  });

  it.each([
    [undefined, swapIn],
    [undefined, put],
    ['ban', swapIn],
    ['ban', put],
  ] as const)('lets an index last as long as its last record, and no longer (%s, %o)', async (kind, put) => {
    const store = await open();
    await put(store, names(200, 'soon'), entry(HOUR, kind));
    await put(store, names(200), entry(DAY, kind));
    await put(store, names(200, 'sooner'), entry(MINUTE, kind));
    const indexes = (await admin.keys('*')).filter((key) => !/}(r|receipts):/.test(key));
    const indexLives = () => Promise.all(indexes.map((key) => admin.pttl(key)));
    for (const life of await indexLives()) expect(life).toBeGreaterThan(DAY - MINUTE);

    await put(store, names(200), entry(Infinity, kind));
    await put(store, names(200, 'soon'), entry(HOUR, kind));
    expect(new Set(await indexLives())).toEqual(new Set([-1]));

    await Promise.all(
      names(200).map((key) => store.swap('s', key, 'v', key < 'k2' ? undefined : entry(HOUR, kind), now)),
    );
    expect(Math.min(...(await lives()))).toBeGreaterThan(0);
    expect(Math.max(...(await lives()))).toBeLessThanOrEqual(HOUR);
  });

  it('lets Redis itself remove everything that expires', async () => {
    const store = await open();
    await put(store, names(20), entry(200));
    await put(store, names(20, 'lock'), entry(200, 'lock'));
    await store.increment('s', 'k', 200, now);
    await store.append('log', entry(200), now);
    await expect.poll(() => admin.keys('*'), { timeout: 10_000 }).toEqual([]);
  });

  it.each([swapIn, put])('does not pile up index entries beside a record that never expires (%o)', async (put) => {
    const store = await open();
    await put(store, names(100, 'ban'), entry(Infinity, 'ban'));
    for (let round = 0; round < 5; round++) {
      await put(store, names(200, `counter${round}-`), entry((round + 1) * HOUR), now + round * HOUR);
      await put(store, names(200, `lock${round}-`), entry((round + 1) * HOUR, 'lock'), now + round * HOUR);
      expect(await indexed()).toBe(2 * 100 + 200 + 2 * 200);
    }
    expect(await store.prune(now + DAY)).toBe(400);
    expect(await indexed()).toBe(2 * 100);
  });

  it('trims a log, and goes on from a higher position when it is lost', async () => {
    const store = await open();
    for (let n = 0; n < 50; n++) await store.append('log', entry((n + 3) * HOUR), now + n * HOUR);
    expect(await admin.zcard('lockout:log/log')).toBe(3);
    const [before] = await store.read('log', { limit: 1 }, now);
    await admin.flushall();
    await store.append('log', entry(HOUR), now);
    expect((await store.read('log', { limit: 1 }, now))[0]!.position).toBeGreaterThan(before!.position + 1);
  });

  it('searches more entries than one script looks at', async () => {
    const store = await open();
    const keys = names(40_000);
    for (let n = 0; n < keys.length; n += 1000) await put(store, keys.slice(n, n + 1000), entry(Infinity, 'ban'));
    const { items, next } = await store.scan('s', { kind: 'ban', search: '999', limit: 1000 }, now);
    expect([items.map(({ key }) => key).sort(), next]).toEqual([
      keys.filter((key) => key.includes('999')).sort(),
      undefined,
    ]);

    await Promise.all(
      names(5000).map((label) => store.append('log', { value: label, expiresAt: Infinity, label }, now)),
    );
    for (const after of [0, undefined]) {
      const found = await store.read('log', { search: '999', after, limit: 100 }, now);
      expect(found.map(({ value }) => value).sort()).toEqual(['k1999', 'k2999', 'k3999', 'k4999', 'k999']);
    }
  });

  it('fails a write whole when Redis is out of memory', async () => {
    const store = await open();
    await store.swap('s', 'k', undefined, entry(HOUR, 'lock'), now);
    await admin.config('SET', 'maxmemory', '1');
    onTestFinished(async () => void (await admin.config('SET', 'maxmemory', '0')));
    await expect(store.swap('s', 'k', 'v', { ...entry(DAY), value: 'new' }, now)).rejects.toThrow('OOM');
    expect((await store.scan('s', { kind: 'lock', limit: 5 }, now)).items).toEqual([{ key: 'k', value: 'v' }]);
  });

  it('spreads one space over the nodes of a Cluster', async () => {
    const cluster = await startRedisCluster();
    const { store, close } = await attach({ driver: 'ioredis', url: cluster.url, prefix: 'lockout:', cluster: true });
    onTestFinished(() => close().finally(cluster.stop));
    await put(store, names(900), entry(HOUR));
    for (const node of cluster.nodes) expect(await node.command('DBSIZE')).toBeGreaterThan(150);
  });
});

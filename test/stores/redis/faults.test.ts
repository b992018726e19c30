import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { createLockout } from 'passport-lockout';
import { createFirewall } from 'passport-lockout/firewall';
import { redisStore } from 'passport-lockout/redis';
import { createClient } from 'redis';
import { createClient as createClient4 } from 'redis4';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { ChangeFeed } from '../../../src/sync/change-feed.js';
import { StoreLink } from '../../../src/sync/store-link.js';
import { HOUR, SECOND, testClock } from '../../support/clock.js';
import { runConformance } from '../../support/conformance.js';
import { startProxy } from '../../support/proxy.js';
import { type RedisServer, redisServerAvailable, startRedis } from '../../support/redis-server.js';

const PATIENTLY = { timeout: 20_000, interval: 20 };
const login = (lockout, username, right) =>
  lockout
    .attempt({ username, ip: '192.0.2.1' }, () => right)
    .then(
      () => 'in',
      (error) => error.code,
    );

function connect(url: string, options = {}) {
  const client = new Redis(url, { retryStrategy: () => 1, ...options }).on('error', () => {});
  onTestFinished(() => client.disconnect());
  return client;
}

function closing<T extends { close(): Promise<void> }>(thing: T) {
  onTestFinished(() => thing.close());
  return thing;
}

it('names the fix for a client in legacy mode', () => {
  expect(() => redisStore(createClient().legacy() as any)).toThrow(/legacy mode.*\.legacy\(\)/);
  expect(() => redisStore(createClient4({ legacyMode: true }))).toThrow(/legacy mode.*client\.v4/);
});

describe.runIf(redisServerAvailable())('on a server of its own', () => {
  let server: RedisServer;
  beforeAll(async () => {
    server = await startRedis();
  });
  beforeEach(() => server.command('FLUSHALL').then(() => {}));
  afterAll(() => server.stop());

  it('works through the v4 member of a legacyMode client', async () => {
    const client = createClient4({ url: server.url, legacyMode: true });
    await client.connect();
    onTestFinished(() => client.disconnect());
    const lockout = closing(createLockout({ store: redisStore(client.v4 as any), limit: 2, onStoreError: 'deny' }));
    expect([await login(lockout, 'a', false), await login(lockout, 'a', false)]).toEqual([
      'BAD_CREDENTIALS',
      'RATE_LIMITED',
    ]);
  });

  describe('when ioredis sends a write again after losing its reply', () => {
    async function throughProxy() {
      const proxy = await startProxy(server.url);
      onTestFinished(proxy.stop);
      const store = redisStore(connect(proxy.url, { keyPrefix: 'app:' }));
      // Redis must know the scripts, or the lost reply is only a NOSCRIPT.
      await store.swap('warm', 'up', undefined, { value: 'v', expiresAt: Infinity }, 0);
      await store.increment('warm', 'up', HOUR, 0);
      await store.append('log', { value: 'first', expiresAt: Infinity }, 0);
      return { proxy, store };
    }

    it('each call takes effect once, and gives its first result', async () => {
      const { proxy, store } = await throughProxy();
      const entry = { value: 'v', expiresAt: Infinity };
      const lose = async (call) => {
        proxy.dropReplyTo(/evalsha/i);
        const result = await call();
        expect(proxy.dropped).toBe(true);
        return result;
      };
      const create = (key) => store.swap('s', key, undefined, entry, 0);
      expect(await lose(() => Promise.all(['a', 'b', 'a'].map(create)))).toEqual([true, true, 'v']);
      expect(await lose(() => store.swap('s', 'a', 'v', undefined, 0))).toBe(true);

      const count = async () => (await store.increment('s', 'k', HOUR, 0)).count;
      expect([await lose(count), ...(await lose(() => Promise.all([count(), count()]))), await count()]).toEqual([
        1, 2, 3, 4,
      ]);

      await lose(() => Promise.all([store.append('log', entry, 0), store.append('log', entry, 0)]));
      expect((await store.read('log', { limit: 9 }, 0)).map(({ value }) => value)).toEqual(['v', 'v', 'first']);
    });

    it('a wrong password counts once, and a disable is told once', async () => {
      const { proxy, store } = await throughProxy();
      const lockout = closing(createLockout({ store, limit: 3, mode: 'disable' }));
      const [disabled, storeError] = [vi.fn(), vi.fn()];
      lockout.on('disabled', disabled).on('storeError', storeError);
      for (const failures of [1, 2, 3]) {
        const wrong = () => void proxy.dropReplyTo(/r:[^\r]*alice/);
        await lockout.attempt({ username: 'alice' }, wrong).catch(() => {});
        expect(proxy.dropped).toBe(true);
        expect(await lockout.status('alice')).toMatchObject(failures < 3 ? { failures } : { state: 'disabled' });
      }
      expect(disabled).toHaveBeenCalledOnce();
      expect(storeError).not.toHaveBeenCalled();
    });
  });

  it('keeps as many receipts as writes were in flight', async () => {
    const client = connect(server.url);
    const store = redisStore(client);
    for (let n = 0; n < 20; n++) await store.swap('s', 'k', n ? 'v' : undefined, { value: 'v', expiresAt: HOUR }, 0);
    const keys = await client.keys('*receipts*');
    expect(await Promise.all(keys.map((key) => client.hlen(key)))).toEqual([1]);
  });

  it.each([1, 2])('joins shards in one script only if they are on one server (of %i)', async (servers) => {
    // Routes by the first key's hash tag and checks no other key, as some proxies do.
    const nodes = [0, 1].map((db) => connect(server.url, { db }));
    const route =
      (method) =>
      (script, count, key, ...rest) =>
        nodes[(key.charCodeAt(key.indexOf('}') - 1) % 3) % servers]![method](script, count, key, ...rest);
    const client = { eval: route('eval'), evalsha: vi.fn(route('evalsha')) };
    const store = redisStore(client);
    const keys = Array.from({ length: 80 }, (_, n) => `k${n}`);
    for (const key of keys) await store.swap('s', key, undefined, { value: 'v', expiresAt: HOUR }, 0);
    client.evalsha.mockClear();
    expect(await Promise.all(keys.map((key) => store.swap('s', key, 'v', undefined, 0)))).toEqual(keys.map(() => true));
    expect(client.evalsha).toHaveBeenCalledTimes(servers === 1 ? 2 : 16);
  });

  async function asUser(...rules: string[]) {
    await server.command('ACL', 'SETUSER', 'app', 'reset', 'on', '>secret', '~lockout:*', ...rules);
    const store = redisStore(connect(server.url, { username: 'app', password: 'secret', enableReadyCheck: false }));
    const storeError = vi.fn();
    return {
      store,
      storeError,
      lockout: closing(createLockout({ store, onStoreError: 'deny' })).on('storeError', storeError),
    };
  }

  it('works for a user that may not call TIME', async () => {
    const { lockout, store, storeError } = await asUser('+@read', '+@write', '+@scripting', '+@connection');
    await lockout.disable('mallory');
    expect([await login(lockout, 'mallory', true), await login(lockout, 'alice', true)]).toEqual([
      'ACCOUNT_DISABLED',
      'in',
    ]);
    expect(await store.read('lockout:default:names:changes', { limit: 9 }, Date.now())).toHaveLength(1);
    expect(storeError).not.toHaveBeenCalled();
  });

  it('needs only the commands that the manual lists', async () => {
    const { readFileSync } = await import('node:fs');
    const [, rules] = /^ACL SETUSER .*?(\+.*)$/m.exec(readFileSync('docs/reference/stores.md', 'utf8'))!;
    const { store } = await asUser(...rules!.split(' '));
    await runConformance({ store }, ['records', 'scans', 'counts', 'logs']);
  });

  it('lets logins go on while an announcement keeps failing, and sends it in the end', async () => {
    const { lockout, store, storeError } = await asUser('+@all');
    const append = vi.spyOn(store, 'append').mockRejectedValue(new Error('NOPERM'));
    await lockout.disable('mallory');
    const announcements = () => append.mock.calls.filter(([log]) => log.endsWith('changes')).length;
    while (announcements() < 2) expect(await sleep(10).then(() => login(lockout, 'alice', true))).toBe('in');
    expect(storeError).toHaveBeenCalled();
    append.mockRestore();
    await expect
      .poll(() => store.read('lockout:default:names:changes', { limit: 9 }, Date.now()), PATIENTLY)
      .toHaveLength(1);
  });

  it('declares each key that logins, bans and the loading of bans touch', async () => {
    const client = connect(server.url);
    const monitor = await client.monitor();
    onTestFinished(() => monitor.disconnect());
    const touched: { key: string; declared: boolean }[] = [];
    let declared: string[] = [];
    let ended = false;
    monitor.on('monitor', (_time, [command, ...args], source) => {
      if (source !== 'lua') [declared, ended] = [args.slice(2, 2 + Number(args[1])), command === 'echo'];
      else
        for (const key of args.slice(0, command === 'MGET' ? undefined : 1))
          touched.push({ key, declared: declared.includes(key) });
    });
    for (const name of ['first', 'second']) {
      const lockout = createLockout({
        store: redisStore(client),
        limit: 2,
        perAddress: { limit: 9 },
        onStoreError: 'fallback',
      });
      await lockout.disable(`banned ${name}`);
      for (const right of [false, true, false, false]) await login(lockout, name, right);
      await lockout.close();
    }
    await client.echo('end');
    await vi.waitUntil(() => ended, PATIENTLY);
    expect(touched.length).toBeGreaterThan(100);
    expect(touched.filter(({ declared }) => !declared)).toEqual([]);
  });

  describe('when a replica that lacks the last writes is promoted', () => {
    /** `diverge` cuts the replica off, and `promote` sends the store's connection to it. */
    async function replicated() {
      const replica = await startRedis();
      onTestFinished(replica.stop);
      await server.command('CONFIG', 'SET', 'repl-diskless-sync-delay', 0);
      await replica.command('REPLICAOF', '127.0.0.1', server.port);
      const client = connect(server.url);
      return {
        store: redisStore(client),
        async diverge() {
          await client.set('marker', 'here');
          await vi.waitUntil(() => replica.command('GET', 'marker').catch(() => {}), PATIENTLY);
          await replica.command('REPLICAOF', 'NO', 'ONE');
        },
        async promote() {
          client.options.port = replica.port;
          client.disconnect(true);
          await vi.waitUntil(() => client.status === 'ready' && client.stream.remotePort === replica.port, PATIENTLY);
        },
      };
    }

    it('other instances learn of the next ban and unban', async () => {
      const { store, diverge, promote } = await replicated();
      const clock = testClock();
      const [admin, other] = [0, 1].map(() =>
        closing(createFirewall({ config: { rules: [] }, store, now: clock.now })),
      ) as any[];
      const blocks = (ip) =>
        new Promise((resolve) => {
          clock.advance(SECOND / 10);
          const req = { ip, socket: { remoteAddress: ip }, headers: {}, method: 'GET', url: '/' };
          const res = { setHeader() {}, writeHead: () => res, on() {}, once() {}, end: () => resolve(true) };
          other.middleware(req, res, () => resolve(false));
        });
      await admin.ban('192.0.2.1');
      await diverge();
      await expect.poll(() => blocks('192.0.2.1'), PATIENTLY).toBe(true);
      for (const ip of ['192.0.2.7', '192.0.2.8']) await admin.ban(ip);
      await expect.poll(() => blocks('192.0.2.8'), PATIENTLY).toBe(true);

      await promote();
      await admin.ban('192.0.2.2');
      await admin.unban('192.0.2.1');
      clock.advance(SECOND);
      const states = async () => [await blocks('192.0.2.1'), await blocks('192.0.2.2'), await blocks('192.0.2.8')];
      await expect.poll(states, PATIENTLY).toEqual([false, true, false]);
    });

    it.each(['k', undefined])('a reader notices even the same announcement at the same position (%s)', async (key) => {
      const { store, diverge, promote } = await replicated();
      const copy = new Map();
      const link = new StoreLink({ store, name: 'test', now: () => 0 } as any);
      const replica = { keys: () => copy.keys(), apply: (key, value) => void copy.set(key, value) };
      const [reader, writer] = [0, 1].map(() => new ChangeFeed(link, 's', ['ban'], replica)) as any[];
      const change = async (value) => {
        await store.putMany(
          's',
          [{ key: 'k', entry: { value, expiresAt: Infinity, hold: { kind: 'ban', until: Infinity } } }],
          0,
        );
        writer.changed(key);
        await writer.announce();
        await reader.sync(0);
        expect(copy.get('k')).toBe(value);
      };
      await change('replicated');
      await diverge();
      await change('lost');
      await promote();
      await change('new');
    });
  });
});

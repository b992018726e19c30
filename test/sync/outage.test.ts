import { setTimeout as sleep } from 'node:timers/promises';
import { createLockout, type Lockout, type LockoutOptions } from 'passport-lockout';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { startProxy } from '../support/proxy.js';
import { redisServerAvailable, startRedis, startRedisCluster } from '../support/redis-server.js';
import { attach, driverBackends, type Location } from '../support/stores.js';

const PATIENTLY = { timeout: 30_000, interval: 50 };

const attempt = (lockout: Lockout, username: string, check: () => unknown = () => true) =>
  lockout.attempt({ username }, check).then(
    () => 'in',
    (error) => error.code,
  );

/** Races a timer rather than reads a clock: a machine that stalls holds up both. */
async function within<T>(ms: number, work: Promise<T>) {
  const timer = new AbortController();
  const late = sleep(ms, `waited over ${ms} ms`, { signal: timer.signal });
  return Promise.race([work, late]).finally(() => timer.abort());
}

async function checksOf(count: number, username: string, ...lockouts: Lockout[]) {
  const wrong = vi.fn(() => sleep(1, false));
  await Promise.all(Array.from({ length: count }, (_, n) => attempt(lockouts[n % lockouts.length]!, username, wrong)));
  return wrong.mock.calls.length;
}

/** Honest logins, one after another from 8 people, until `stop` gives the outcomes that there were. */
function traffic(lockout: Lockout) {
  const outcomes: string[] = [];
  let going = true;
  const people = Array.from({ length: 8 }, async (_, n) => {
    while (going)
      outcomes.push(
        await within(
          1500,
          attempt(lockout, `person${n}`, () => sleep(5, true)),
        ).finally(() => sleep(1)),
      );
  });
  const more = async () => {
    const wanted = outcomes.length + 40;
    await expect.poll(() => outcomes.length, PATIENTLY).toBeGreaterThan(wanted);
  };
  const stop = async () => {
    going = false;
    await Promise.all(people);
    return new Set(outcomes);
  };
  onTestFinished(async () => void (await stop()));
  return { more, stop };
}

/** A lockout with its own connection. `shares` waits until it counts in the store again. */
async function instance(location: Location, options: LockoutOptions = {}) {
  const { store, close } = await attach(location);
  const lockout = createLockout({ limit: 3, ...options, store });
  const storeError = vi.fn();
  lockout.on('storeError', storeError);
  onTestFinished(() => lockout.close().finally(close));
  const shares = () => vi.waitFor(() => lockout.status('anyone'), PATIENTLY);
  return { lockout, storeError, shares };
}

function redisThat(fate: 'killed' | 'frozen', driver: 'redis' | 'ioredis') {
  async function setUp() {
    const server = await startRedis({ durable: true });
    onTestFinished(server.stop);
    return {
      location: { driver, url: server.url, prefix: 'lockout:' } as Location,
      fail: fate === 'killed' ? server.kill : server.freeze,
      recover: fate === 'killed' ? server.restart : server.thaw,
    };
  }
  return { title: `Redis ${fate}, through ${driver}`, setUp };
}

function databaseThat(fate: 'down' | 'frozen', { name, open }: (typeof driverBackends)[number]) {
  async function setUp() {
    const { store, location, close } = await open();
    onTestFinished(close);
    await store.get('creates', 'the tables', 0);
    const proxy = await startProxy(location!.url);
    onTestFinished(proxy.stop);
    return {
      location: { ...location!, url: proxy.url },
      fail: () => proxy.become(fate),
      recover: () => proxy.become('up'),
    };
  }
  return { title: `The database ${fate}, through ${name}`, setUp };
}

const drivers = redisServerAvailable() ? (['redis', 'ioredis'] as const) : [];
const servers = driverBackends.filter(({ database }) => database !== 'sqlite');
const cases = [
  ...drivers.flatMap((driver) => [redisThat('killed', driver), redisThat('frozen', driver)]),
  ...servers.flatMap((backend) => [databaseThat('down', backend), databaseThat('frozen', backend)]),
];

// Vitest fails the run on any unhandled rejection.
describe.each(cases)('$title', ({ setUp }) => {
  it("'fallback' lets honest people in, stops guessing at the limit, and loses no lock", async () => {
    const { location, fail, recover } = await setUp();
    const [one, other] = [await instance(location), await instance(location)];
    expect(await checksOf(10, 'locked before', one.lockout)).toBe(3);
    expect(await checksOf(2, 'half way', one.lockout)).toBe(2);
    const logins = traffic(one.lockout);
    await logins.more();

    await fail();
    await logins.more();
    expect(one.storeError).toHaveBeenCalledOnce();
    expect(await within(100, attempt(one.lockout, 'newcomer'))).toBe('in');
    expect(await attempt(one.lockout, 'locked before')).toBe('RATE_LIMITED');
    expect(await checksOf(50, 'locked during', one.lockout)).toBe(3);
    expect(await checksOf(50, 'half way', one.lockout)).toBe(1);
    await expect(one.lockout.unlock('locked before')).rejects.toMatchObject({ status: 503 });

    await recover();
    await Promise.all([one.shares(), other.shares()]);
    await logins.more();
    expect(await logins.stop()).toEqual(new Set(['in']));
    for (const name of ['locked before', 'locked during', 'half way']) {
      await expect.poll(() => other.lockout.status(name), PATIENTLY).toMatchObject({ state: 'locked' });
    }
    expect(await checksOf(50, 'afterwards', one.lockout, other.lockout)).toBe(3);
    // No slot is left taken by a write that arrived late.
    expect(await checksOf(50, 'person0', other.lockout)).toBe(3);
  });

  it("'deny' answers 503 and checks nothing, until Redis is back", async () => {
    const { location, fail, recover } = await setUp();
    const { lockout, shares } = await instance(location, { onStoreError: 'deny' });
    const logins = traffic(lockout);
    await logins.more();

    await fail();
    await logins.more();
    const right = vi.fn(() => true);
    await expect(within(100, lockout.attempt({ username: 'alice' }, right))).rejects.toMatchObject({ status: 503 });
    expect(right).not.toHaveBeenCalled();
    expect(await logins.stop()).toEqual(new Set(['in', 'STORE_UNAVAILABLE']));

    await recover();
    await shares();
    expect(await attempt(lockout, 'alice')).toBe('in');
    expect(await checksOf(50, 'person0', lockout)).toBe(3);
  });

  it('bans and the allowlist hold in a process that never saw the names', async () => {
    const { location, fail, recover } = await setUp();
    const options = { allowlistOnly: true };
    let ahead = 0;
    const admin = (await instance(location, options)).lockout;
    const { lockout } = await instance(location, { ...options, now: () => Date.now() + ahead });
    for (const name of ['first', 'early', 'banned early', 'banned late', 'removed']) await admin.allowlist.add(name);
    await admin.disable('banned early');
    expect(await attempt(lockout, 'first')).toBe('in');

    await admin.allowlist.add('late');
    await admin.allowlist.remove('removed');
    await admin.disable('banned late', { for: '1h' });
    // Traffic drives the copying, which goes on behind a login that has waited a moment for it.
    for (let round = 0; round < 5; round++) {
      ahead += 1000;
      expect(await attempt(lockout, 'first')).toBe('in');
    }

    await fail();
    for (const name of ['early', 'late']) expect(await attempt(lockout, name)).toBe('in');
    for (const name of ['banned early', 'banned late', 'removed', 'stranger']) {
      expect(await attempt(lockout, name), name).toBe('ACCOUNT_DISABLED');
    }
    await recover();
  });
});

describe.runIf(redisServerAvailable())('a Cluster with one node frozen', () => {
  it.each(['redis', 'ioredis'] as const)(
    'holds the limit for every name through %s, and loses no lock',
    async (driver) => {
      const cluster = await startRedisCluster();
      onTestFinished(cluster.stop);
      const location = { driver, url: cluster.url, prefix: 'lockout:', cluster: true };
      const [one, other] = [await instance(location), await instance(location)];
      const names = Array.from({ length: 12 }, (_, n) => `name${n}`);

      cluster.nodes[1]!.freeze();
      expect(await Promise.all(names.map((name) => checksOf(10, name, one.lockout)))).toEqual(names.map(() => 3));
      expect(one.storeError).toHaveBeenCalled();

      cluster.nodes[1]!.thaw();
      for (const name of names) {
        await expect.poll(() => other.lockout.status(name), PATIENTLY).toMatchObject({ state: 'locked' });
      }
    },
  );
});

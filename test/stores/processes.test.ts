import { createLockout } from 'passport-lockout';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { SECOND } from '../support/clock.js';
import { createDatabase, uniqueName } from '../support/prisma.js';
import { redisServerAvailable, startRedisCluster } from '../support/redis-server.js';
import { slow } from '../support/slow.js';
import {
  attach,
  driverBackends,
  type Location,
  nodeWithSqlite,
  type OpenStore,
  sharedBackends,
} from '../support/stores.js';
import { startWorker, type Worker } from '../support/stores-processes.js';

async function openCluster(): Promise<OpenStore> {
  const cluster = await startRedisCluster();
  const location = { driver: 'redis', url: cluster.url, prefix: 'lockout:', cluster: true } as const;
  const attached = await attach(location);
  return { ...attached, location, close: () => attached.close().finally(cluster.stop) };
}

const places = [
  ...sharedBackends.filter(({ name }) => name !== 'ioredis'),
  ...driverBackends,
  ...(redisServerAvailable() ? [{ name: 'Redis Cluster', open: openCluster }] : []),
];

const tally = (outcomes: string[]) => {
  const counts: Record<string, number> = {};
  for (const outcome of outcomes) counts[outcome] = (counts[outcome] ?? 0) + 1;
  return counts;
};

describe.each(places)('4 processes on $name', ({ open }) => {
  let opened: OpenStore;
  let workers: Worker[] = [];
  const all = <T>(call: (worker: Worker) => Promise<T>) => Promise.all(workers.map(call));

  async function configure(options = {}) {
    const namespace = uniqueName();
    await all((worker) => worker.call('configure', { namespace, ...options }));
    return namespace;
  }

  async function burst(username: string, each: number, right: boolean) {
    const results = await all((worker) => worker.call('attempts', username, each, right));
    expect(results.flatMap(({ faults }) => faults)).toEqual([]);
    return {
      checks: results.reduce((sum, { checks }) => sum + checks, 0),
      ...tally(results.flatMap(({ outcomes }) => outcomes)),
    };
  }

  beforeAll(async () => {
    opened = await open();
    const location = opened.location as Location;
    // Where two clients serve one server, two processes use each.
    const other =
      { redis: 'ioredis', 'better-sqlite3': nodeWithSqlite && 'node:sqlite' }[location.driver] ?? location.driver;
    workers = [0, 1, 2, 3].map((n) => startWorker({ ...location, driver: n % 2 ? other : location.driver }));
  });
  afterAll(async () => {
    await all((worker) => worker.kill());
    await opened.close();
  });

  it('check exactly 5 of 1,000 wrong guesses, as their very first work', async () => {
    slow();
    await configure();
    expect(await burst('alice', 250, false)).toEqual({ checks: 5, BAD_CREDENTIALS: 4, RATE_LIMITED: 996 });
  });

  it('let in all of 200 right passwords', async () => {
    slow();
    await configure();
    expect(await burst('alice', 50, true)).toEqual({ checks: 200, in: 200 });
  });

  it('disable the account after exactly 5 checks, in its row too where there is one', async () => {
    slow();
    await opened.prisma?.user.create({ data: { username: 'bob', passwordHash: '' } });
    await configure({ mode: 'disable', accounts: true });
    expect(await burst('bob', 250, false)).toEqual({
      checks: 5,
      BAD_CREDENTIALS: 4,
      RATE_LIMITED: 1,
      ACCOUNT_DISABLED: 995,
    });
    if (opened.prisma) expect(await opened.prisma.user.findFirst()).toMatchObject({ enabled: false });
  });

  it('let one of 20 parallel redemptions of an unlock token through', async () => {
    const options = { mode: 'disable', secret: 'a secret for all the workers' } as const;
    const lockout = createLockout({ ...options, namespace: await configure(options), store: opened.store });
    await burst('dora', 2, false);
    const token = await lockout.createUnlockToken('dora');
    const results = await all((worker) => worker.call('redeem', token!, 5));
    expect(results.flat().filter(Boolean)).toEqual([{ username: 'dora' }]);
    expect((await lockout.status('dora')).state).toBe('open');
    await lockout.close();
  });

  it('count and log bursts with no gap and no repeat', async () => {
    const counts = (await all((worker) => worker.call('counts', 250))).flat();
    expect(counts.sort((a, b) => a - b)).toEqual(Array.from({ length: 1000 }, (_, n) => n + 1));

    await all((worker) => worker.call('append', 250));
    const entries = await opened.store.read('burst', { after: 0, limit: 2000 }, Date.now());
    expect(new Set(entries.map(({ value }) => value)).size).toBe(1000);
    expect(entries.at(-1)!.position - entries[0]!.position).toBe(999);
  });

  it('lose no settled failure to kill -9, lock nobody, and get the slots back', async () => {
    const namespace = await configure();
    const victim = workers.pop()!;
    await victim.call('attempts', 'alice', 2, false);
    await victim.call('hang', 'alice', 3);
    await victim.kill();

    let ahead = 10 * SECOND;
    const store = { ...opened.store, get: vi.fn(opened.store.get) };
    const lockout = createLockout({ store, namespace, now: () => Date.now() + ahead });
    expect(await lockout.status('alice')).toMatchObject({ state: 'open', failures: 2 });

    const wrong = vi.fn(() => false);
    const guess = () => lockout.attempt({ username: 'alice' }, wrong).catch((error) => error.code);
    const waiting = guess();
    await expect.poll(() => store.get.mock.calls.length, { timeout: 10_000 }).toBeGreaterThan(4);
    expect(wrong).not.toHaveBeenCalled();

    ahead = 30 * SECOND;
    expect([await waiting, await guess(), await guess(), await guess()]).toEqual([
      'BAD_CREDENTIALS',
      'BAD_CREDENTIALS',
      'RATE_LIMITED',
      'RATE_LIMITED',
    ]);
    expect(wrong).toHaveBeenCalledTimes(3);
    await lockout.close();
  });

  it('exit on their own once the client is closed, with a lock in force and the lockout still open', async () => {
    await configure({ lockFor: '30d' });
    await burst('carol', 5, false);
    await all((worker) => worker.call('leave'));
    expect(await all((worker) => worker.exited)).toEqual(workers.map(() => [0, null]));
  });
});

it.each(driverBackends)('a process on $name and one on Prisma share one budget', async ({ name, database }) => {
  const { url, drop } = await createDatabase(database);
  onTestFinished(drop);
  const workers: Worker[] = [];
  // Prisma first, since its migration does not expect to find the tables.
  for (const driver of ['prisma', name] as const) {
    const worker = startWorker({ driver, url });
    onTestFinished(worker.kill);
    await worker.call('configure', {});
    workers.push(worker);
  }
  const results = await Promise.all(workers.map((worker) => worker.call('attempts', 'alice', 100, false)));
  expect(results.flatMap(({ faults }) => faults)).toEqual([]);
  expect(results[0]!.checks + results[1]!.checks).toBe(5);
});

import { createLockout } from 'passport-lockout';
import { prismaAccounts, prismaStore } from 'passport-lockout/prisma';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { type Client, connect } from '../../../prisma/connect.js';
import { DAY, HOUR, MINUTE, testClock } from '../../support/clock.js';
import { runConformance } from '../../support/conformance.js';
import { createDatabase, type Database, impatientClient } from '../../support/prisma.js';
import { sqlBackends } from '../../support/stores.js';

const now = Date.UTC(2030, 0, 1);
const codeOf = (error: any) => error.code;

describe.each(sqlBackends)('prismaStore on $name', ({ name }) => {
  let database: Database;
  let prisma: Client;
  const logged = vi.fn();
  beforeAll(async () => {
    database = await createDatabase(name as any);
    prisma = await connect(database.url, { log: [{ emit: 'event', level: 'error' }] });
    prisma.$on('error' as never, logged);
  });
  beforeEach(async () => {
    await prisma.lockoutRecord.deleteMany();
    await prisma.lockoutLogEntry.deleteMany();
    logged.mockClear();
  });
  afterAll(() => prisma.$disconnect().finally(database.drop));

  it('counts 20 first failures at once, from two instances, with no unique-key error', async () => {
    const storeError = vi.fn();
    const lockouts = [0, 1].map(() =>
      createLockout({ store: prismaStore(prisma), limit: 21, now: () => now }).on('storeError', storeError),
    );
    const codes = await Promise.all(
      Array.from({ length: 20 }, (_, n) => lockouts[n % 2]!.attempt({ username: 'new' }, () => false).catch(codeOf)),
    );
    await Promise.all(lockouts.map((one) => one.close()));
    expect(codes).toEqual(Array(20).fill('BAD_CREDENTIALS'));
    expect(storeError).not.toHaveBeenCalled();
    expect(await lockouts[0]!.status('new')).toMatchObject({ failures: 20 });
  });

  it('logs no error for a wrong guess of "absent", or for a burst in one process', async () => {
    const store = prismaStore(prisma);
    const entry = { value: 'v', expiresAt: Infinity };
    await store.swap('s', 'k', undefined, entry, now);
    expect(await store.swap('s', 'k', undefined, entry, now)).toBe('v');
    const burst = Array.from({ length: 150 }, () => [
      store.append('log', entry, now),
      store.increment('s', 'k', HOUR, now),
    ]);
    await Promise.all(burst.flat());
    expect(logged).not.toHaveBeenCalled();
  });

  it('makes a few queries of reads that are asked for together, and gives each its own record', async () => {
    const queries = vi.fn(({ args, query }) => query(args));
    const store = prismaStore(prisma.$extends({ query: { $allOperations: queries } }));
    const keys = Array.from({ length: 600 }, (_, n) => `k${n}`);
    const records = keys.map((key, n) => ({ key, entry: { value: key, expiresAt: n % 3 ? Infinity : now } }));
    await store.putMany('s', records.slice(0, 550), now - 1);
    await store.putMany('other', [{ key: 'k1', entry: { value: 'other', expiresAt: Infinity } }], now);
    queries.mockClear();
    const reads = [store.get('other', 'k1', now), store.get('s', 'k0', now - 1)];
    expect(await Promise.all([...reads, ...keys.map((key) => store.get('s', key, now))])).toEqual([
      'other',
      'k0',
      ...keys.map((key, n) => (n % 3 && n < 550 ? key : undefined)),
    ]);
    expect(queries).toHaveBeenCalledTimes(4);

    queries.mockRejectedValueOnce(new Error('Gone'));
    const failed = await Promise.allSettled([store.get('s', 'k1', now), store.get('s', 'k2', now)]);
    expect(failed.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
    expect(await store.get('s', 'k1', now)).toBe('k1');
  });

  it('does not answer a read with a query that began before a write', async () => {
    let answered = () => {};
    let release = () => {};
    const held = new Promise<void>((resolve) => {
      answered = resolve;
    });
    const queries = vi.fn(({ args, query }) => query(args));
    queries.mockImplementationOnce(async ({ args, query }) => {
      const rows = await query(args);
      await new Promise<void>((resolve) => {
        release = resolve;
        answered();
      });
      return rows;
    });
    const store = prismaStore(prisma.$extends({ query: { $allOperations: queries } }));
    const early = store.get('s', 'k', now);
    await held;
    const other = await connect(database.url);
    onTestFinished(() => other.$disconnect());
    await prismaStore(other).swap('s', 'k', undefined, { value: 'banned', expiresAt: Infinity }, now);
    const late = store.get('s', 'k', now);
    release();
    expect([await early, await late]).toEqual([undefined, 'banned']);
  });

  it.each(['a\0b', 'a\ud800b', '😀'.repeat(256), "'; DROP TABLE User; --"])(
    'counts and locks the name %j',
    async (username) => {
      const lockout = createLockout({ store: prismaStore(prisma), accounts: prismaAccounts(prisma.user), limit: 2 });
      const guess = () => lockout.attempt({ username }, () => false).catch(codeOf);
      expect([await guess(), await guess()]).toEqual(['BAD_CREDENTIALS', 'RATE_LIMITED']);
      expect((await lockout.list({ state: 'locked' })).items).toHaveLength(1);
      await lockout.close();
      expect(logged).not.toHaveBeenCalled();
    },
  );

  it('prunes in batches, and keeps of a log only an emptied last row', async () => {
    const store = prismaStore(prisma);
    const entry = { value: 'private', label: 'private', expiresAt: now + HOUR };
    await store.putMany(
      's',
      Array.from({ length: 1000 }, (_, n) => ({ key: `${n}`, entry })),
      now,
    );
    await store.increment('s', 'k', HOUR, now);
    await Promise.all(Array.from({ length: 500 }, () => store.append('log', entry, now)));
    expect(await store.prune(now)).toBe(0);

    const batches: number[] = [];
    while (batches.at(-1) !== 0) batches.push(await store.prune(now + HOUR));
    expect(batches).toEqual([800, 500, 201, 0]);
    expect(await prisma.lockoutRecord.count()).toBe(0);
    expect(await prisma.lockoutLogEntry.findMany()).toMatchObject([{ position: 500n, value: '', label: '' }]);

    await store.append('log', { value: 'next', expiresAt: Infinity }, now + HOUR);
    await store.prune(now + HOUR);
    expect(await prisma.lockoutLogEntry.findMany()).toMatchObject([{ position: 501n, value: 'next' }]);
  });

  it('is pruned by a lockout as traffic comes', async () => {
    const clock = testClock();
    const lockout = createLockout({ store: prismaStore(prisma), now: clock.now });
    const fail = (username: string) => lockout.attempt({ username }, () => false).catch(codeOf);
    const rows = () => prisma.lockoutRecord.count({ where: { key: { contains: 'stale' } } });
    for (const username of ['stale1', 'stale2']) await fail(username);
    expect(await rows()).toBe(2);
    clock.advance(DAY + MINUTE);
    await fail('fresh');
    await expect.poll(rows, { timeout: 10_000 }).toBe(0);
    await lockout.close();
  });

  it('takes an extended client', async () => {
    const query = vi.fn(({ args, query }) => query(args));
    const store = prismaStore(prisma.$extends({ query: { $allOperations: query } }));
    await store.putMany('s', [{ key: 'k', entry: { value: 'v', expiresAt: Infinity } }], now);
    expect(await store.swap('s', 'k', 'v', undefined, now)).toBe(true);
    expect(query).toHaveBeenCalled();
  });

  if (name !== 'mariadb') return;

  it('keeps text apart under a collation in which i is j', async () => {
    for (const table of ['LockoutRecord', 'LockoutLogEntry']) {
      await prisma.$executeRawUnsafe(`ALTER TABLE ${table} CONVERT TO CHARACTER SET utf8mb4 COLLATE utf8mb4_roman_ci`);
    }
    await runConformance({ store: prismaStore(prisma) }, ['text']);
  });
});

it('names the fix for a client without the models', () => {
  const $transaction = () => {};
  expect(() => prismaStore(undefined as any)).toThrow('the client must be a Prisma client');
  expect(() => prismaStore({ $transaction } as any)).toThrow(/no model LockoutRecord\. Paste .* "prisma generate"/);
  expect(() => prismaStore({ $transaction, lockoutRecord: { fields: { space: {} } } } as any)).toThrow(
    'the model LockoutRecord has no field "id"',
  );
});

it('commits what it writes after SQLITE_BUSY', async () => {
  const database = await createDatabase('sqlite');
  const holder = await connect(database.url);
  const impatient = await impatientClient(database.url);
  onTestFinished(() => Promise.all([holder.$disconnect(), impatient.$disconnect()]).then(database.drop));
  const { id } = await holder.user.create({ data: { username: 'alice', passwordHash: '' } });
  let tries = 0;
  const watched = impatient.$extends({
    query: {
      $allOperations({ args, query }) {
        tries++;
        return query(args);
      },
    },
  });

  let writes: Promise<unknown> | undefined;
  await holder.$transaction(
    async (transaction) => {
      await transaction.user.updateMany({ data: { passwordHash: 'x' } });
      writes = Promise.all([
        prismaStore(watched).swap('s', 'k', undefined, { value: 'v', expiresAt: Infinity }, now),
        prismaAccounts(watched.user).setEnabled(id, false),
      ]);
      await expect.poll(() => tries, { timeout: 5000 }).toBeGreaterThan(6);
    },
    { timeout: 10_000 },
  );
  await writes;
  expect(await prismaStore(holder).get('s', 'k', now)).toBe('v');
  expect(await holder.user.findFirst()).toMatchObject({ enabled: false });
});

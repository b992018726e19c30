import { randomBytes } from 'node:crypto';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createLockout, memoryStore, publicSite } from 'passport-lockout';
import { createFirewall } from 'passport-lockout/firewall';
import { prismaAccounts } from 'passport-lockout/prisma';
import { describe, expect, it, onTestFinished } from 'vitest';
import { examine } from '../../../src/admin/operations/doctor.js';
import { Services } from '../../../src/admin/operations/services.js';
import { ROOT } from '../../support/example.js';
import { redisServerAvailable, startRedis, startRedisCluster } from '../../support/redis-server.js';
import { attach, driverBackends, sharedBackends, sqlBackends } from '../../support/stores.js';
import { folderWith, project } from './project.js';

const alice = { id: 7, username: 'alice' };
const find = async (name: unknown) => (name === 'alice' ? alice : null);
const findById = async (id: unknown) => (id === 7 ? alice : null);
const secret = randomBytes(32).toString('base64');
const fails = (message: string) => () => Promise.reject(new Error(message));

/** A shared store, with some of its methods replaced. */
function storeWith(change: (inner: any) => object = () => ({})) {
  const inner = memoryStore();
  return { ...inner, shared: true, ...change(inner) };
}

const slowBy = (ms: number) =>
  storeWith((inner) =>
    Object.fromEntries(
      ['get', 'swap', 'increment'].map((name) => [name, (...args: []) => sleep(ms).then(() => inner[name](...args))]),
    ),
  );

/** The findings that are not "ok", a line each. */
async function doctor({ firewall: forFirewall, ...options }: any = {}, account = 'alice') {
  const lockout = createLockout({
    ...publicSite,
    store: storeWith(),
    accounts: { find, findById },
    secret,
    ...options,
  });
  const firewall = forFirewall && createFirewall(forFirewall).on('configError', () => {});
  lockout.on('warning', () => {});
  onTestFinished(async () => void (await Promise.all([lockout.close(), firewall?.close()])));
  const lines: string[] = [];
  for await (const { check, result, message, fix } of examine(new Services('test', { lockout, firewall }), account)) {
    if (result !== 'ok') lines.push(`${result} ${check}: ${message} ${fix}`);
  }
  return lines;
}

it.each([...sharedBackends, ...driverBackends])(
  'passes a sound set-up on $name, and leaves no record',
  async ({ open }) => {
    const { store, prisma, close } = (await open()) as any;
    onTestFinished(close);
    await prisma?.user.create({ data: { username: 'alice', passwordHash: 'x' } });
    const accounts = prisma ? prismaAccounts(prisma.user) : { find, findById };
    expect(await doctor({ store, accounts, storeTimeout: '10s', firewall: { store, config: {} } })).toEqual([]);
    expect((await store.scan('doctor', { kind: 'counter', limit: 9 }, Date.now())).items).toEqual([]);
  },
);

const withFind = (find: unknown, more = {}) => ({ accounts: { find, findById, ...more } });
const noPolicy = { cap: undefined, perPassword: false };

it.each<[string, () => object, RegExp]>([
  ['a memory store', () => ({ store: memoryStore() }), /^failure store.shared: .*restart.*Give "store"/],
  [
    'a dead store',
    () => ({ store: storeWith(() => ({ get: fails('No route') })) }),
    /^failure store.reachable: .*No route.*server is up/,
  ],
  [
    'a store with no log',
    () => ({ store: storeWith(() => ({ append: fails('No table') })) }),
    /^failure store.writable: .*No table.*its tables/,
  ],
  [
    'reads from a replica',
    () => ({ store: storeWith(() => ({ get: async () => undefined })) }),
    /^failure store.writable: .*cannot be read.*primary/,
  ],
  [
    'a swap that does not compare',
    () => ({
      store: storeWith((inner) => ({
        swap: (space: string, key: string, _: string, entry: any) =>
          inner.putMany(space, [{ key, entry }], 0).then(() => true),
      })),
    }),
    /^failure store.writable: .*wrote over a record/,
  ],
  [
    'a slow store',
    () => ({ store: slowBy(30), storeTimeout: '20ms' }),
    /^failure store.delay: .*is 20 ms.*Raise "storeTimeout"/,
  ],
  ['a placeholder secret', () => ({ secret: 'please-change-me-before-going-live' }), /^failure secret: .*openssl rand/],
  ['a weak old secret', () => ({ secret: [secret, 'ab'.repeat(20)] }), /^failure secret: .*repeats/],
  ['a short secret', () => ({ secret: secret.slice(0, 20) }), /^warning secret: .*under 32/],
  [
    'a find that ignores the name',
    () => withFind(async () => alice),
    /^failure accounts.unknown: .*gives an account.*give null/,
  ],
  ['a find that gives rows', () => withFind(async () => []), /^failure accounts.unknown: .*give null/],
  [
    'a find that throws for nobody',
    () => withFind(fails('No user')),
    /^failure accounts.unknown: .*No user.*give null/,
  ],
  [
    'a name cut at a NUL',
    () => withFind((name: string) => find(name.split('\0')[0])),
    /^failure accounts.nul: .*gives an account.*return null/,
  ],
  [
    'a find that throws for a NUL',
    () => withFind((name: string) => (name.includes('\0') ? fails('Bad byte')() : find(name))),
    /^failure accounts.nul: .*Bad byte.*return null/,
  ],
  [
    'a find by LIKE',
    () => withFind((name: string) => find(name.replace(/^%$/, 'alice'))),
    /^failure accounts.operator: find\("%"\).*equality/,
  ],
  [
    'a find by pattern',
    () => withFind(async (name: string) => (new RegExp(`^${name}$`).test('alice') ? alice : null)),
    /^failure accounts.operator/,
  ],
  [
    'a find that obeys an operator',
    () => withFind((name: any) => find('$ne' in Object(name) ? 'alice' : name)),
    /^failure accounts.operator: .*\$ne.*String\(name\)/,
  ],
  [
    'a find in the wrong field',
    () => withFind(async () => null),
    /^failure accounts.account: .*nobody for alice.*fields/,
  ],
  [
    'an id that is an object',
    () => withFind(async (name: string) => (await find(name)) && { ...alice, id: {} }),
    /^failure accounts.account: .*String\(id\)/,
  ],
  [
    'a missing "enabled"',
    () => withFind(find, { setEnabled: fails('Changed') }),
    /^failure accounts.account: .*boolean enabled/,
  ],
  [
    'a findById that finds nobody',
    () => withFind(find, { findById: async () => null }),
    /^failure accounts.account: findById does not find alice/,
  ],
  [
    'a findById that finds another',
    () => withFind(find, { findById: async () => ({ id: 1, username: 'bob' }) }),
    /^failure accounts.account: .*another id/,
  ],
  ['a policy with no end', () => noPolicy, /^warning policy: .*for ever.*publicSite/],
  ['a firewall in memory', () => ({ firewall: { config: {} } }), /^warning firewall.store.shared: .*same "store"/],
  [
    'a missing rule file',
    () => ({ firewall: { config: 'no-such.yaml', store: storeWith() } }),
    /^failure firewall.rules: .*no-such.yaml/,
  ],
  [
    "a firewall's own dead store",
    () => ({ firewall: { config: {}, store: storeWith(() => ({ get: fails('No route') })) } }),
    /^failure firewall.store.reachable/,
  ],
])('names %s, and nothing else', async (_, options, line) => {
  expect(await doctor(options())).toEqual([expect.stringMatching(line)]);
});

it.each(driverBackends.filter(({ name }) => name === 'better-sqlite3'))('names a $name in memory', async () => {
  const { store, close } = await attach({ driver: 'better-sqlite3', url: 'file::memory:' });
  onTestFinished(close);
  expect(await doctor({ store })).toEqual([expect.stringMatching(/^failure store.shared: .*SQLite file/)]);
});

it('names a missing secret, and an account that there is no way to look up', async () => {
  expect(await doctor({ ...noPolicy, trustedDevices: false, secret: undefined, accounts: undefined })).toEqual([
    expect.stringMatching(/^warning secret: There is no secret.*openssl rand/),
    expect.stringMatching(/^warning policy/),
    expect.stringMatching(/^failure accounts: There is no "accounts"/),
  ]);
});

it('names missing tables', async () => {
  const { store, prisma, close } = await sqlBackends[0]!.open();
  onTestFinished(close);
  await prisma!.$executeRawUnsafe('DROP TABLE "LockoutRecord"');
  expect(await doctor({ store })).toEqual([
    expect.stringMatching(/^failure store.reachable: .*no such table.*tables are made/),
  ]);
});

describe.runIf(redisServerAvailable())('on a Redis of its own', () => {
  async function storeAt(url: string, cluster = false) {
    const { store, close } = await attach({ driver: 'ioredis', url, prefix: 'x:', cluster });
    onTestFinished(close);
    return { store, storeTimeout: '10s' };
  }

  it('names an eviction policy, a server that will not tell it, and one that is full', async () => {
    const redis = await startRedis();
    onTestFinished(redis.stop);
    const options = await storeAt(redis.url);
    await redis.command('CONFIG', 'SET', 'maxmemory-policy', 'allkeys-lru');
    expect(await doctor(options)).toEqual([
      expect.stringMatching(/^failure store.eviction: .*allkeys-lru.*noeviction/),
    ]);
    await redis.command('CONFIG', 'SET', 'maxmemory-policy', 'noeviction', 'maxmemory', 1);
    expect(await doctor(options)).toEqual([expect.stringMatching(/^failure store.writable: .*OOM.*has room/)]);
    await redis.command('CONFIG', 'SET', 'maxmemory', 0);
    await redis.command('ACL', 'SETUSER', 'default', '-info');
    expect(await doctor(options)).toEqual([expect.stringMatching(/^warning store.eviction: .*does not tell/)]);
  });

  it('asks each server of a Cluster', async () => {
    const { url, nodes, stop } = await startRedisCluster();
    onTestFinished(stop);
    const options = await storeAt(url, true);
    expect(await doctor(options)).toEqual([]);
    for (const node of nodes) {
      await node.command('CONFIG', 'SET', 'maxmemory-policy', 'volatile-lru');
      expect(await doctor(options)).toEqual([expect.stringContaining('volatile-lru')]);
      await node.command('CONFIG', 'SET', 'maxmemory-policy', 'noeviction');
    }
  });
});

it('prints a line for each check, exits with 1 only on a failure, and changes no account', async () => {
  const { cli, faults, fail, lockout } = await project({}, { secret, storeTimeout: '10s' });
  await fail('alice');
  const spaces = new Set();
  faults.when = (_method, [space]) => !spaces.add(space);
  const sound = await cli('doctor');
  expect(sound.out).toMatch(
    /^ok {3}config: .*\nok {3}store.shared: (.*\n)+warn policy: A stranger gets at most .* Fix: /,
  );
  expect([sound.code, [...spaces], sound.out.includes(secret)]).toEqual([0, ['doctor'], false]);
  expect((await lockout.status('alice')).state).toBe('disabled');

  faults.when = () => true;
  const { code, out } = await cli('doctor', '--json');
  expect([code, JSON.parse(out).ok]).toEqual([1, false]);
  expect(JSON.parse(out).checks[2]).toMatchObject({ check: 'store.reachable', result: 'failure' });
});

it("looks at Better Auth's own users and secret", async () => {
  const config = `
    import { betterAuth } from 'better-auth';
    import { memoryAdapter } from 'better-auth/adapters/memory';
    import { lockoutPlugin } from 'passport-lockout/better-auth';
    const protection = lockoutPlugin();
    const database = memoryAdapter({ user: [{ id: 'u1', email: 'alice@example.com' }] });
    betterAuth({ database, secret: 'change-me-${secret}', baseURL: 'http://127.0.0.1', plugins: [protection] });
    export const { lockout } = protection;`;
  const { cwd, cli } = folderWith({ 'lockout.config.mjs': config });
  symlinkSync(join(ROOT, 'node_modules', 'better-auth'), join(cwd, 'node_modules', 'better-auth'));
  const { out } = await cli('doctor', '--account', 'alice@example.com');
  expect(out).toMatch(/(\nok {3}accounts.*){4}\nFAIL secret: A secret is a placeholder/);
});

it('names a config that does not load', async () => {
  const config = "exports.lockout = require('passport-lockout').createLockout({ trustedDevices: true });";
  expect(await folderWith({ 'lockout.config.cjs': config }).cli('doctor')).toMatchObject({
    code: 1,
    out: expect.stringMatching(/^FAIL config: .*needs the "secret" option.* Fix: .*--env-file/),
  });
});

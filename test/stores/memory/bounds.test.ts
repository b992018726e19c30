import fc from 'fast-check';
import { memoryStore } from 'passport-lockout';
import { expect, test } from 'vitest';
import { RecencyMap } from '../../../src/stores/memory/recency.js';
import { HoldHeap } from '../../../src/stores/memory/records.js';
import { MINUTE, SECOND } from '../../support/clock.js';
import { inTurn, rig, SECRET } from '../../support/lockout.js';

const states = (app, ...names) => Promise.all(names.map(async (name) => (await app.lockout.status(name)).state));

test('a flood of names evicts the counter untouched for longest, and no lock or ban', async () => {
  const app = rig({ store: memoryStore({ maxEntries: 10 }), limit: 4 });
  await app.lock('locked');
  await app.lockout.disable('banned', { for: '1h' });
  await app.wrong('touched');
  await inTurn(12, async (index) => {
    await app.wrong(`name${index}`);
    if (index === 5) await app.wrong('touched');
  });
  const open = (await app.lockout.list({ state: 'open' })).items.map(({ username }) => username);
  expect(open.sort()).toEqual(['touched', ...[3, 4, 5, 6, 7, 8, 9, 10, 11].map((index) => `name${index}`)].sort());
  expect(await states(app, 'locked', 'banned')).toEqual(['locked', 'disabled']);
});

test('at maxLocks it warns, and drops the automatic lock that ends soonest', async () => {
  const app = rig({ store: memoryStore({ maxLocks: 2 }) });
  await app.lockout.disable('banned', { for: '1m' });
  for (const name of ['first', 'second', 'third']) {
    await app.lock(name);
    app.clock.advance(SECOND);
  }
  expect(await states(app, 'first', 'second', 'third', 'banned')).toEqual(['open', 'locked', 'locked', 'disabled']);
  expect(app.warnings).toEqual(['STATE_IN_MEMORY', 'STORE_FULL']);
});

test("whenFull 'refuse' keeps every lock, and lets only trusted devices in until there is room", async () => {
  const app = rig({ store: memoryStore({ maxLocks: 2, whenFull: 'refuse' }), secret: SECRET, trustedDevices: true });
  const deviceToken = await app.lockout.issueDeviceToken('alice');
  await app.lock('first');
  await app.lock('second');
  expect([await app.right('alice'), await app.right({ username: 'alice', deviceToken })]).toEqual([
    'RATE_LIMITED',
    'ok',
  ]);
  expect(await states(app, 'first', 'second')).toEqual(['locked', 'locked']);
  app.clock.advance(5 * MINUTE);
  expect(await app.right('alice')).toBe('ok');
});

test('the recency map keeps the order of a plain Map', () => {
  const keys = fc.sample(fc.nat(4000), { seed: 1, numRuns: 30_000 }).map(String);
  const [real, plain] = [new RecencyMap(), new Map()];
  keys.forEach((key, index) => {
    plain.delete(key);
    if (index % 7 === 0) real.delete(key);
    else for (const map of [real, plain]) map.set(key, index);
    real.trim(2000);
    if (plain.size > 2000) plain.delete(plain.keys().next().value);
  });
  expect([...real]).toEqual([...plain]);
});

test('the heap of holds always offers the one that ends soonest', () => {
  const steps = fc.array(fc.tuple(fc.nat(30), fc.option(fc.nat(100))), { minLength: 50, maxLength: 200 });
  const property = fc.property(steps, (script) => {
    const [holds, plain] = [new HoldHeap(), new Map()];
    for (const [key, until] of script) {
      for (const map of [holds, plain]) map.delete(String(key));
      if (until !== null) {
        holds.add(String(key), 'lock', until, '');
        plain.set(String(key), until);
      }
      expect(holds.soonest?.until ?? Infinity).toBe(Math.min(...plain.values()));
    }
  });
  fc.assert(property, { seed: 2 });
});

test.each([Infinity, 9 * MINUTE])(
  '12,000 counters that last until %d keep none from being pruned',
  async (expiresAt) => {
    const store = memoryStore();
    const put = (name, expiresAt) => (index) => store.swap('s', name + index, undefined, { value: 'x', expiresAt }, 0);
    await inTurn(12_000, put('total', expiresAt));
    await inTurn(500, put('brief', SECOND));
    expect([await store.prune(MINUTE), await store.prune(MINUTE)]).toEqual([500, 0]);
  },
);

test('counters that never expire are the last to go, and yet leave room for others', async () => {
  const store = memoryStore({ maxEntries: 100 });
  const put = (name, expiresAt) => (index) => store.swap('s', name + index, undefined, { value: 'x', expiresAt }, 0);
  const kept = async (search) => (await store.scan('s', { kind: 'counter', search, limit: 1000 }, 0)).items.length;
  await inTurn(80, put('total', Infinity));
  await inTurn(500, put('brief', SECOND));
  expect([await kept('total'), await kept('brief')]).toEqual([80, 20]);
  await inTurn(500, put('total+', Infinity));
  expect([await kept('total'), await kept('brief')]).toEqual([90, 10]);
});

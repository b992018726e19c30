import { setTimeout as sleep } from 'node:timers/promises';
import { memoryStore } from 'passport-lockout';
import { expect, test } from 'vitest';
import { MINUTE, SECOND } from '../../support/clock.js';
import { onEachStore } from '../../support/each-store.js';
import {
  codeOf,
  deferred,
  errorOf,
  fakeAccounts,
  inTurn,
  rig,
  SECRET,
  tally,
  times,
  watched,
} from '../../support/lockout.js';

import { slow } from '../../support/slow.js';

const LIMITED = 'RATE_LIMITED';
let names = 0;
const spray = (app, count, more = {}) =>
  times(count, (index) =>
    app.wrong({ username: `n${names++}`, ip: `198.18.${(index % 1000) >> 8}.${(index % 1000) & 255}`, ...more }),
  );

function site(perSite = {}, more = {}) {
  const [accounts, store, locks] = [fakeAccounts('alice', 'mallory'), watched(memoryStore()), []];
  const app = rig({
    perSite: { limit: 30, ...perSite },
    accounts,
    store,
    secret: SECRET,
    trustedDevices: true,
    ...more,
  });
  app.lockout.on('locked', (event) => event.target === 'site' && locks.push(event));
  return Object.assign(app, { accounts, store, locks });
}

onEachStore((make) => {
  test('processes share the budget, report it once, and all hear of its end', async () => {
    const apps = [make({ perSite: { limit: 6 } })];
    apps.push(apps[0].twin());
    const locks = [];
    for (const { lockout } of apps) lockout.on('locked', ({ target }) => locks.push(target));
    const everyone = () => {
      apps[0].clock.advance(SECOND);
      return inTurn(2, (index) => apps[index].right('alice'));
    };
    await Promise.all(apps.map((app) => spray(app, 3)));
    await expect.poll(everyone, { timeout: 10_000 }).toEqual([LIMITED, LIMITED]);
    await apps[0].lockout.unlockSite({ by: 'root' });
    expect([await everyone(), locks]).toEqual([['ok', 'ok'], ['site']]);
  });
});

test('20,000 guesses at once from 1,000 addresses get at most 220 checks, and refusals then cost nothing', async () => {
  const app = site({ limit: 200 }, { limit: 5, perAddress: { limit: 100 } });
  await spray(app, 20_000);
  expect(app.checks).toBeGreaterThanOrEqual(200);
  expect(app.checks).toBeLessThanOrEqual(220);
  expect(app.locks).toMatchObject([{ until: new Date(app.clock.now() + 15 * MINUTE) }]);
  await app.lockout.close();
  app.store.calls.length = app.accounts.queries = app.checks = 0;
  app.clock.advance(SECOND);
  expect(tally(await spray(app, 2000))).toEqual({ [LIMITED]: 2000 });
  expect([app.checks, app.accounts.queries, app.store.calls.length]).toEqual([0, 0, 1]);
});

test('600 right logins at once all get in, 20 side by side on a nearly spent budget, and none writes to it', async () => {
  const app = site();
  await spray(app, 29);
  app.store.calls.length = 0;
  let [running, most] = [0, 0];
  const check = async () => {
    most = Math.max(most, ++running);
    await new Promise(setImmediate);
    return running--;
  };
  expect(await times(600, (index) => app.lockout.attempt({ username: `user${index}` }, check))).toHaveLength(600);
  expect(most).toBe(20);
  expect(app.store.calls.filter(([method, space]) => method === 'swap' && space.endsWith(':site'))).toEqual([]);
  await spray(app, 1);
  expect(await app.right('alice')).toBe(LIMITED);
});

test('once it is spent a stranger needs a challenge for each check, and nobody else does', async () => {
  const app = site({ exempt: ['192.0.2.0/24'] }, { mode: 'disable' });
  const deviceToken = await app.lockout.issueDeviceToken('alice');
  await spray(app, 30);
  expect(await errorOf(app.lockout.attempt({ username: 'alice' }, () => true))).toMatchObject({
    challenge: true,
    retryAfter: 900,
  });
  await inTurn(5, () => app.wrong('alice'));
  const passes = [
    { deviceToken },
    { username: 'alice@example.com', deviceToken },
    { challengePassed: true },
    { challengePassed: async () => true },
    { ip: '192.0.2.7' },
    { scope: 'otp' },
    { rateLimited: false },
  ];
  for (const who of passes) expect(await app.right({ username: 'alice', ...who })).toBe('ok');
  expect(await app.right({ username: 'alice', challengePassed: () => 'yes' })).toBe(LIMITED);
  expect(await app.lockout.status('alice')).toMatchObject({ state: 'open', failures: 0 });
  expect(await app.lockout.createUnlockToken('alice')).toBe(null);
  expect(app.warnings).toEqual(['NO_CHALLENGE']);
});

test("another account's token buys one lookup a second", async () => {
  const app = site();
  const deviceToken = await app.lockout.issueDeviceToken('mallory');
  await spray(app, 30);
  app.accounts.queries = app.checks = 0;
  for (let second = 0; second < 5; second++, app.clock.advance(SECOND)) await spray(app, 100, { deviceToken });
  expect([app.checks, app.accounts.queries]).toEqual([0, 5]);
});

test('the window slides, the ladder climbs, and ignored repeats spend it', async () => {
  const app = site({ limit: 4, lockFor: ['1m', '5m'] }, { ignoreRepeats: true });
  const repeat = (count) => inTurn(count, () => app.wrong({ username: 'alice', password: 'old' }));
  await repeat(3);
  app.clock.advance(10 * MINUTE);
  await repeat(3);
  expect(app.locks).toEqual([]);
  await repeat(1);
  app.clock.advance(MINUTE);
  await repeat(4);
  expect(app.locks.map(({ until }) => (until - app.clock.now()) / MINUTE)).toEqual([0, 5]);
});

test('a dry run reports and refuses nobody', async () => {
  const app = site({ dryRun: true });
  expect(tally(await spray(app, 100))).toEqual({ BAD_CREDENTIALS: 100 });
  expect(app.locks).toMatchObject([{ dryRun: true }]);
});

test('in an outage a process spends it alone, and the others hear afterwards', async () => {
  const inner = memoryStore();
  const store = watched(inner);
  const app = site({}, { store });
  store.down = true;
  await spray(app, 100);
  expect(app.checks).toBeLessThanOrEqual(50);
  store.down = false;
  app.clock.advance(SECOND);
  await app.right('alice');
  await app.lockout.close();
  expect([await app.twin({ store: watched(inner) }).right('alice'), app.locks.length]).toEqual([LIMITED, 1]);
});

test.each([0, 29])('after %i failures, checks that hang for 100 other names keep nobody out', async (failures) => {
  const app = site({}, { attemptTimeout: '9s' });
  await spray(app, failures);
  const never = deferred();
  const hanging = times(100, (index) => codeOf(app.lockout.attempt({ username: `slow${index}` }, () => never.promise)));
  expect(await app.right('alice')).toBe('ok');
  never.resolve(true);
  // None has timed out, so she did not wait for that.
  expect(tally(await hanging)).toEqual({ ok: 100 });
});

test("a trusted device's check starts behind three of a spray's, not behind them all", async () => {
  const app = site({ limit: 200 });
  const deviceToken = await app.lockout.issueDeviceToken('alice');
  let [running, most, ended] = [0, 0, 0];
  const guess = async () => {
    most = Math.max(most, ++running);
    await sleep(2);
    running--;
    ended++;
    return false;
  };
  const guesses = times(300, (index) => codeOf(app.lockout.attempt({ username: `n${index}` }, guess)));
  await expect.poll(() => ended, { interval: 1 }).toBeGreaterThan(0);
  expect(await app.lockout.attempt({ username: 'alice', deviceToken }, () => ended)).toBeLessThan(150);
  await guesses;
  expect(most).toBe(3);
});

test('a spray of slow checks is not held to three at a time', async () => {
  const app = site({ limit: 200 });
  const [all, answer] = [deferred(), deferred()];
  const check = () => {
    if (++app.checks === 40) all.resolve();
    return answer.promise;
  };
  const guesses = times(40, (index) => codeOf(app.lockout.attempt({ username: `n${index}` }, check)));
  await all.promise;
  answer.resolve(false);
  expect(tally(await guesses)).toEqual({ BAD_CREDENTIALS: 40 });
});

test("a failed login does not wait for the site's write, and close() does", async () => {
  const app = site();
  await spray(app, 1);
  const [{ swap }, gate] = [app.store, deferred()];
  app.store.swap = async (space, ...args) => {
    if (space.endsWith(':site')) await gate.promise;
    return swap(space, ...args);
  };
  let timers = 0;
  const timer = setInterval(() => timers++, 1);
  await inTurn(28, () => app.lockout.attempt({ username: `n${names++}` }, () => false).catch(() => {}));
  clearInterval(timer);
  // Nothing else here leaves the event loop's turn, and any wait would.
  expect(timers).toBe(0);
  gate.resolve();
  await app.lockout.close();
  const other = app.twin();
  await spray(other, 1);
  expect(await other.right('alice')).toBe(LIMITED);
});

test.each([
  ['ten at a time, each closed', 210],
  ['two in each round trip to the store, with waitUntil', 260],
])('one-login processes, %s, check at most %i', async (how, most) => {
  slow();
  const closes = how.endsWith('closed');
  const inner = memoryStore();
  const store = watched(inner);
  const replies = [];
  let order = 1;
  // The replies of one round trip come in a mixed order, as over a network.
  const trip = () =>
    new Promise((resolve) => {
      order = (order * 48_271) % 2_147_483_647;
      replies.splice(order % (replies.length + 1), 0, resolve);
      if (replies.length === 1) setImmediate(() => replies.splice(0).map((reply) => reply()));
    });
  for (const method of ['get', 'swap', 'increment']) {
    store[method] = async (...args) => {
      const reply = await inner[method](...args);
      // The totals are written on a real timer, which would make the order depend on the machine.
      if (!args[0].endsWith(':activity')) await trip();
      return reply;
    };
  }
  const first = site({ limit: 200 }, { store });
  const [work, codes] = [[], []];
  const serve = async () => {
    const app = first.twin(closes ? {} : { waitUntil: (promise) => work.push(promise) });
    codes.push(await app.wrong(`n${names++}`));
    if (closes) await app.lockout.close();
  };
  if (closes) await inTurn(30, () => times(10, serve));
  else await inTurn(150, () => work.push(times(2, serve)) && trip());
  while (work.length > 0) await Promise.all(work.splice(0));
  // Those that were under way when it was spent are checked too.
  expect(tally(codes).BAD_CREDENTIALS).toBeGreaterThanOrEqual(200);
  expect(tally(codes).BAD_CREDENTIALS).toBeLessThanOrEqual(most);
  const entries = store.calls.filter(([method, , entry]) => method === 'append' && entry.value.includes('lock-site'));
  expect(entries).toHaveLength(1);
});

test('guesses that wait for a thread are not checked once another process has spent the budget', async () => {
  const first = site({ limit: 100 });
  const apps = [first, first.twin(), first.twin(), first.twin()];
  await Promise.all(apps.map((app) => spray(app, 200)));
  const checks = apps.reduce((sum, app) => sum + app.checks, 0);
  expect(checks).toBeGreaterThanOrEqual(100);
  expect(checks).toBeLessThanOrEqual(140);
});

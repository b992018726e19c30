import { execFileSync } from 'node:child_process';
import { dictionary } from '@zxcvbn-ts/language-common';
import { createLockout, memoryStore, publicSite } from 'passport-lockout';
import { describe, expect, test } from 'vitest';
import { lockoutInternals } from '../../../src/lockout/internals.js';
import { DAY, HOUR, SECOND, testClock } from '../../support/clock.js';
import { onEachStore } from '../../support/each-store.js';
import { errorOf, fakeAccounts, inTurn, rig, SECRET, tally, times, watched } from '../../support/lockout.js';

const [LIMITED, WRONG] = ['RATE_LIMITED', 'BAD_CREDENTIALS'];
const POLICY = { secret: SECRET, trustedDevices: true, cap: 100, perPassword: {}, links: 'own' };
const VARIANTS = ['summer', 'Summer2031!', 'Summ3r#7', ' SUMMER '];
let names = 0;

function site(more = {}) {
  const [accounts, store, events] = [fakeAccounts('alice', 'bob'), watched(memoryStore()), []];
  const app = rig({ ...POLICY, accounts, store, ...more });
  app.lockout.on('sprayed', (event) => events.push(event));
  return Object.assign(app, { accounts, store, events });
}

const guess = (app, password = VARIANTS[names % 4]) => app.wrong({ username: `n${names++}`, password });
const spray = (app, count, password = undefined) => inTurn(count, () => guess(app, password));
const alice = (more = {}) => ({ username: 'alice', password: 'Summer1999', ...more });
const isAboutWords = ([, space]) => /:(words|sprayed)$/.test(space);

onEachStore((make) => {
  const open = (more = {}) => make({ ...POLICY, accounts: fakeAccounts('alice'), ...more });

  test('four processes share a word, report it once, and all hear when it is cleared', async () => {
    const first = open();
    const apps = [first, first.twin(), first.twin(), first.twin()];
    const events = [];
    for (const { lockout } of apps) lockout.on('sprayed', (event) => events.push(event));
    const everyone = () => {
      first.clock.advance(SECOND);
      return inTurn(4, (index) => apps[index].right(alice()));
    };
    await times(9, (index) => guess(apps[index % 4]));
    expect(await everyone()).toEqual(['ok', 'ok', 'ok', 'ok']);
    await guess(first);
    expect(await everyone()).toEqual([LIMITED, LIMITED, LIMITED, LIMITED]);
    expect(events).toEqual([{ until: new Date(Date.UTC(2031, 0, 1)) }]);
    await apps[2].lockout.unlockPasswords({ by: 'root' });
    expect(await everyone()).toEqual(['ok', 'ok', 'ok', 'ok']);
    expect(tally(await spray(apps[1], 12))).toEqual({ [WRONG]: 10, [LIMITED]: 2 });
  });

  test('with a new process for each guess, ten are checked', async () => {
    const first = open();
    expect(tally(await inTurn(14, () => guess(first.twin())))).toEqual({ [WRONG]: 10, [LIMITED]: 4 });
  });

  test('a word is sprayed for a year from its first failure, and then has a whole budget', async () => {
    const app = open();
    await guess(app);
    app.clock.advance(300 * DAY);
    await spray(app, 9);
    app.clock.advance(65 * DAY - SECOND);
    expect(await app.twin().lockout.isSprayed('summer')).toBe(true);
    app.clock.advance(SECOND);
    expect(tally(await spray(app, 11))).toEqual({ [WRONG]: 10, [LIMITED]: 1 });
  });
});

test.each([{}, { ...publicSite, limit: 5 }])('3,000 guesses at once get at most 12 checks (%#)', async (policy) => {
  const app = site(policy);
  const codes = tally(await times(3000, () => guess(app)));
  expect(codes).toEqual({ [WRONG]: app.checks, [LIMITED]: 3000 - app.checks });
  expect(app.checks).toBeGreaterThanOrEqual(10);
  expect(app.checks).toBeLessThanOrEqual(12);
  expect(app.events).toHaveLength(1);
});

test.each([0, 9])('300 right logins at once with one password all get in, after %i failures', async (failures) => {
  const app = site({ ...publicSite, limit: 5 });
  await spray(app, failures);
  const login = (index) => app.right({ username: `pupil${index}`, password: 'Summer1', ip: '192.0.2.1' });
  expect(tally(await times(300, login))).toEqual({ ok: 300 });
});

describe('a sprayed word', () => {
  test('gets one refusal for right, wrong and invented, with no check and nothing spent', async () => {
    const app = site({ perAddress: { limit: 100 }, perSite: { limit: 200 } });
    await spray(app, 10);
    const refusal = async (username, right) => {
      const who = { username, password: 'Summer1999', ip: '192.0.2.1', challengePassed: true };
      const error = await errorOf(app.lockout.attempt(who, () => ++app.checks && right));
      return JSON.stringify([error.constructor.name, error, { ...error }]);
    };
    const replies = [await refusal('alice', true), await refusal('bob', false), await refusal('nobody', false)];
    expect(new Set(replies).size).toBe(1);
    expect(JSON.parse(replies[0])[1]).toMatchObject({ status: 429, confirmDevice: true });
    expect(replies[0]).not.toContain('retryAfter');
    expect(app.checks).toBe(10);
    expect(await app.lockout.status('bob')).toMatchObject({ failures: 0 });
    expect((await app.lockout.listAddresses()).items).toEqual([]);
    expect(await lockoutInternals(app.lockout).site.status()).toMatchObject({ failures: 10 });
    expect(await app.right(alice({ password: 'winter' }))).toBe('ok');
  });

  test('is the last of the refusals', async () => {
    const app = site({ challengeAfter: 2 });
    await spray(app, 10);
    const refusal = (who) => errorOf(app.lockout.attempt(alice(who), () => true));
    await inTurn(2, () => app.wrong('alice'));
    expect(await refusal({})).toMatchObject({ challenge: true });
    expect(await refusal({ challengePassed: async () => true })).toMatchObject({ confirmDevice: true });
    await app.wrong({ username: 'alice', challengePassed: true });
    expect(await refusal({})).toMatchObject({ retryAfter: 300 });
    await app.lockout.disable('alice');
    expect(await refusal({})).toMatchObject({ code: 'ACCOUNT_DISABLED' });
  });

  test("lets a device and a link's browser by, but not another account's device", async () => {
    const app = site();
    const [own, bobs] = await Promise.all(['alice', 'bob'].map((name) => app.lockout.issueDeviceToken(name)));
    await spray(app, 10);
    const linked = await app.lockout.redeemUnlockToken(await app.lockout.createUnlockToken('alice'));
    for (const who of [
      { deviceToken: own },
      { deviceToken: linked.deviceToken },
      { scope: 'otp' },
      { rateLimited: false },
    ]) {
      expect(await app.right(alice(who))).toBe('ok');
    }
    expect(await app.right(alice({ deviceToken: bobs }))).toBe(LIMITED);
    await app.lockout.disable('bob');
    expect(await app.lockout.createUnlockToken('bob')).toBe(null);
  });

  test('stays sprayed under a new secret, and a count is carried over', async () => {
    const app = site();
    await spray(app, 10);
    await spray(app, 6, 'winter');
    const rotated = app.twin({ secret: ['the new secret, long enough', SECRET] });
    expect(await rotated.right(alice())).toBe(LIMITED);
    expect(tally(await spray(rotated, 6, 'winter'))).toEqual({ [WRONG]: 4, [LIMITED]: 2 });
  });
});

test("one name's repeats count once, and devices, other scopes and faults not at all", async () => {
  const app = site({ limit: 20, perPassword: { limit: 2 } });
  const deviceToken = await app.lockout.issueDeviceToken('alice');
  await inTurn(8, (index) => app.wrong({ username: index % 2 ? 'bob' : 'BOB', password: VARIANTS[index % 4] }));
  for (const who of [{ deviceToken }, { scope: 'otp' }, { rateLimited: false }]) await app.wrong(alice(who));
  await errorOf(app.lockout.attempt(alice(), () => Promise.reject(new Error('down'))));
  expect(await app.lockout.isSprayed('summer')).toBe(false);
  await guess(app);
  expect(await app.lockout.isSprayed('Summer!')).toBe(true);
});

test("a site's own words count, and a password with no word never does", async () => {
  const app = site({ perPassword: { limit: 2, words: [' Zyxcorp '] } });
  expect(await spray(app, 3, 'Zyxc0rp2031')).toEqual([WRONG, WRONG, LIMITED]);
  app.store.calls.length = 0;
  expect(tally(await spray(app, 20, 'xK9#mQ2vLp'))).toEqual({ [WRONG]: 20 });
  expect(app.store.calls.filter(isAboutWords)).toEqual([]);
});

describe('the store', () => {
  test('is called alike whatever the right password is, and nothing about it is written', async () => {
    const callsFor = async (password) => {
      const app = site({ namespace: 'alike' });
      await spray(app, 10, 'winter');
      await spray(app, 5, 'summer');
      const fresh = app.twin();
      app.store.calls.length = 0;
      expect(await fresh.right(alice({ password }))).toBe('ok');
      await fresh.lockout.isSprayed(password);
      await fresh.lockout.close();
      expect(app.store.calls.filter(isAboutWords)).toEqual([
        ['get', 'lockout:alike:sprayed', 'index', app.clock.now()],
      ]);
      // A lease's id is random.
      return JSON.stringify(app.store.calls).replace(/\\"[\w-]{9}\\"/g, '');
    };
    const calls = [await callsFor('summer'), await callsFor('dragon'), await callsFor('xK9#mQ2vLp')];
    expect(new Set(calls).size).toBe(1);
  });

  test('is asked for the same records whatever the wrong password is', async () => {
    const app = site();
    await spray(app, 10, 'winter');
    const readsFor = async (password) => {
      const fresh = app.twin();
      app.store.calls.length = 0;
      await fresh.wrong({ username: 'bob', password });
      await app.lockout.unlock('bob');
      return app.store.calls.filter((call) => call[0] !== 'swap' && isAboutWords(call));
    };
    const wordless = await readsFor('xK9#mQ2vLp');
    expect([await readsFor('winter'), await readsFor('summer')]).toEqual([wordless, wordless]);
  });

  test('holds no word, no name and no time of day', async () => {
    const clock = testClock(Date.UTC(2030, 0, 1) + 13 * HOUR + 4321);
    const store = watched(memoryStore());
    const app = rig({ ...POLICY, accounts: fakeAccounts(), store }, clock);
    await inTurn(10, (index) => app.wrong({ username: `person${index}`, password: 'Summer2031!' }));
    const entries = store.calls.flatMap(([method, space, ...args]) => {
      if (method === 'append' && space.endsWith('audit-auto')) return [args[0]];
      return method === 'swap' && isAboutWords([method, space]) ? [{ key: args[0], ...args[2] }] : [];
    });
    expect(entries.length).toBeGreaterThan(11);
    const text = JSON.stringify(entries);
    expect(text).toContain('lock-passwords');
    expect(text).not.toMatch(/summer|person/i);
    expect(text.match(/\d{13}/g).filter((time) => Number(time) % DAY !== 0)).toEqual([]);
  });

  test('keeps every word through a flood, and a new process reads 1,200 in three calls', async () => {
    const store = watched(memoryStore({ maxEntries: 100, maxLocks: 100 }));
    const app = site({ store, perPassword: { limit: 1 } });
    const words = dictionary['passwords-common'].slice(0, 1200);
    for (const word of words) await guess(app, word);
    const fresh = app.twin();
    store.calls.length = 0;
    expect(tally(await times(1200, (index) => fresh.lockout.isSprayed(words[index])))).toEqual({ true: 1200 });
    expect(store.calls).toHaveLength(3);
  });

  test('has an index that cannot be read: strangers are not checked', async () => {
    const app = site({ namespace: 'newer' });
    await app.store.swap('lockout:newer:sprayed', 'index', undefined, { value: '{"v":2}', expiresAt: Infinity }, 0);
    expect(await spray(app, 2)).toEqual(['UNREADABLE_RECORD', 'UNREADABLE_RECORD']);
  });
});

describe('in an outage', () => {
  test('a process goes by what it knows, and the others hear afterwards', async () => {
    const app = site();
    await spray(app, 10, 'winter');
    app.store.down = true;
    app.clock.advance(SECOND);
    expect(await guess(app, 'winter')).toBe(LIMITED);
    expect(tally(await spray(app, 15))).toEqual({ [WRONG]: 10, [LIMITED]: 5 });
    app.store.down = false;
    app.clock.advance(SECOND);
    await app.right('alice');
    await app.lockout.close();
    expect([await app.twin().right(alice()), app.events.length]).toEqual([LIMITED, 2]);
  });

  test("nothing is checked under 'deny'", async () => {
    const app = site({ onStoreError: 'deny' });
    app.store.down = true;
    expect([await guess(app), app.checks]).toEqual(['STORE_UNAVAILABLE', 0]);
    await expect(app.lockout.isSprayed('summer')).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' });
  });
});

describe('set-up', () => {
  test('a dry run reports and refuses nobody', async () => {
    const app = site({ perPassword: { dryRun: true } });
    expect(tally(await times(40, () => guess(app)))).toEqual({ [WRONG]: 40 });
    expect([app.events, await app.lockout.isSprayed('summer')]).toMatchObject([[{ dryRun: true }], true]);
  });

  test('without links or a challenge, the first attempt warns, and it is a dry run', async () => {
    const app = rig({
      ...publicSite,
      limit: 5,
      secret: SECRET,
      accounts: fakeAccounts('alice'),
      store: watched(memoryStore()),
    });
    await app.right(alice());
    expect(app.warnings).toEqual(['NO_CHALLENGE', 'NO_UNLOCK_LINKS']);
    expect(tally(await spray(app, 15))).toEqual({ [WRONG]: 15 });
  });

  test('an attempt with no password skips it, with a warning', async () => {
    const app = site();
    expect([await app.right('alice'), app.warnings]).toEqual(['ok', ['NO_PASSWORD']]);
  });

  test('the list loads only with it', () => {
    const script = `
      const { createLockout, publicSite } = require('passport-lockout');
      const options = { ...publicSite, secret: '${SECRET}', accounts: { find() {}, findById() {} } };
      for (const perPassword of [false, {}]) {
        createLockout({ ...options, perPassword }).on('warning', () => {});
        console.log(Object.keys(require.cache).some((path) => path.includes('zxcvbn')));
      }`;
    expect(execFileSync(process.execPath, ['-e', script], { encoding: 'utf8' })).toMatch(/false.*true/s);
  });

  test('without it, nothing is sprayed', async () => {
    const { lockout } = rig();
    await lockout.unlockPasswords();
    expect(await lockout.isSprayed('summer')).toBe(false);
  });

  test.each([
    [{ cap: undefined }, /needs "cap"/],
    [{ perPassword: true }, /perPassword/],
    [{ perPassword: { limit: 0 } }, /perPassword.limit/],
    [{ perPassword: { within: '1h' } }, /at least "1d"/],
    [{ perPassword: { words: 'acme' } }, /list of words/],
    [{ perPassword: { words: ['acme', ' '] } }, /words\[1\]/],
    [{ perPassword: { word: [] } }, /"word"/],
  ])('%j is refused', (options, message) => {
    expect(() => createLockout({ ...POLICY, accounts: fakeAccounts(), ...options } as any)).toThrow(message);
  });

  test('publicSite is frozen, and never changes', () => {
    expect(JSON.stringify(publicSite)).toBe(
      '{"trustedDevices":true,"cap":100,"challengeAfter":3,"perAddress":{"limit":100},"perSite":{"limit":200},"perPassword":{"limit":10}}',
    );
    expect([publicSite, ...Object.values(publicSite)].filter((part) => !Object.isFrozen(part))).toEqual([]);
  });
});

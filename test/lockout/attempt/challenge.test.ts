import { memoryStore } from 'passport-lockout';
import { expect, test, vi } from 'vitest';
import { DAY } from '../../support/clock.js';
import { errorOf, fakeAccounts, inTurn, rig, SECRET, tally, times, watched } from '../../support/lockout.js';

const [BAD, LIMITED] = ['BAD_CREDENTIALS', 'RATE_LIMITED'];
const challenged = (more = {}) => rig({ limit: 5, challengeAfter: 3, secret: SECRET, trustedDevices: true, ...more });

test('a burst without solutions gets challengeAfter checks and locks nobody; with them it still counts', async () => {
  const app = challenged();
  expect(tally(await times(50, () => app.wrong('bob')))).toEqual({ [BAD]: 3, [LIMITED]: 47 });
  const error = await errorOf(app.lockout.attempt({ username: 'bob' }, () => true));
  expect(error).toMatchObject({ challenge: true, status: 429 });
  expect(await app.lockout.status('bob')).toMatchObject({ state: 'open', failures: 3 });
  await times(50, () => app.wrong({ username: 'bob', challengePassed: async () => true }));
  expect([app.checks, (await app.lockout.status('bob')).state]).toEqual([5, 'locked']);
});

test('right passwords at once are asked for none', async () => {
  const app = challenged();
  await inTurn(2, () => app.wrong({ username: 'bob', ip: '198.51.100.7' }));
  expect(tally(await times(30, () => app.right('bob')))).toEqual({ ok: 30 });
});

test('challengePassed is called once, and only when a challenge is due', async () => {
  const app = challenged({ perSite: { limit: 4 } });
  const challengePassed = vi.fn(async () => true);
  const calls = await inTurn(6, async () => {
    await app.wrong({ username: 'bob', challengePassed });
    return challengePassed.mock.calls.length;
  });
  // The last meets the site's spent budget before the name's lock.
  expect([calls, app.checks]).toEqual([[0, 0, 0, 1, 2, 3], 5]);
});

test("the owner's login after a challenge ends it at once, and devices and other scopes meet none", async () => {
  const app = challenged();
  const deviceToken = await app.lockout.issueDeviceToken('bob');
  await inTurn(4, () => app.wrong('bob'));
  expect(await app.right({ username: 'bob', deviceToken })).toBe('ok');
  expect(await inTurn(4, () => app.wrong({ username: 'bob', scope: 'otp' }))).toEqual(Array(4).fill(BAD));
  expect([await app.right({ username: 'bob', challengePassed: true }), await app.right('bob')]).toEqual(['ok', 'ok']);
});

test('a challengePassed that throws is a fault, and holds no slot', async () => {
  const app = challenged({ challengeAfter: 0 });
  const challengePassed = () => Promise.reject(new Error('down'));
  expect(tally(await times(10, () => app.right({ username: 'bob', challengePassed })))).toEqual({ down: 10 });
  expect([app.checks, await app.right({ username: 'bob', challengePassed: true })]).toEqual([0, 'ok']);
});

test("with cap, two guesses a day end at half of the strangers' total", async () => {
  const app = challenged({ cap: 100, accounts: fakeAccounts('alice'), store: watched(memoryStore()) });
  for (let day = 0; day < 60; day++, app.clock.advance(DAY)) await times(day === 19 ? 3 : 2, () => app.wrong('alice'));
  expect([app.checks, await app.right({ username: 'alice', challengePassed: true })]).toEqual([40, 'ok']);
});

test('a challenge that nobody can pass is warned of', async () => {
  const [bare, offered] = [challenged({ challengeAfter: 0 }), challenged({ challengeAfter: 0 })];
  await Promise.all([bare.right('bob'), offered.right({ username: 'bob', challengePassed: false })]);
  expect([bare.warnings, offered.warnings]).toEqual([['NO_CHALLENGE'], []]);
});

test('a solution lets no waiting attempt in beside it', async () => {
  const app = challenged({ limit: 2, challengeAfter: 1 });
  await app.wrong({ username: 'bob', ip: '198.51.100.7' });
  const asked = vi.fn(async () => true);
  let [running, most] = [0, 0];
  const check = async () => {
    most = Math.max(most, ++running);
    await new Promise(setImmediate);
    return running--;
  };
  await times(9, (index) =>
    app.lockout.attempt({ username: 'bob', password: 'x', challengePassed: index % 2 ? asked : true }, check),
  );
  expect([most, asked.mock.calls.length]).toEqual([1, 4]);
});

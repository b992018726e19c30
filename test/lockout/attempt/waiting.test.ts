import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test, vi } from 'vitest';
import { SECOND } from '../../support/clock.js';
import { codeOf, rig, tally, times, turn } from '../../support/lockout.js';

test('1,000 attempts may wait; those past them are refused and not counted', async () => {
  const app = rig();
  expect(tally(await times(1010, () => app.right('bob')))).toEqual({ ok: 1003, RATE_LIMITED: 7 });
  expect(await app.lockout.status('bob')).toMatchObject({ state: 'open', failures: 0 });
});

test('waiting ends after attemptTimeout, uncounted', async () => {
  const app = rig({ limit: 1 });
  const first = await app.hold('bob');
  const second = app.hold('bob');
  const third = app.wrong('bob');
  app.clock.advance(20 * SECOND);
  await first(true);
  const answerSecond = await second;
  app.clock.advance(10 * SECOND);
  expect(await third).toBe('RATE_LIMITED');
  expect(await answerSecond(true)).toBe('ok');
  expect(app.checks).toBe(0);
});

test('a check that never answers ends in a timeout, and frees its slot', async () => {
  const app = rig({ limit: 1, attemptTimeout: '50ms' });
  expect(await codeOf(app.lockout.attempt({ username: 'bob' }, () => new Promise(() => {})))).toBe('CHECK_TIMEOUT');
  expect(await codeOf(app.lockout.attempt({ username: 'bob' }, () => true))).toBe('ok');
});

test('each check runs in the async context of its own attempt', async () => {
  const { lockout } = rig({ limit: 1 });
  const storage = new AsyncLocalStorage();
  const check = async () => turn().then(() => storage.getStore());
  const seen = await times(5, (index) => storage.run(index + 1, () => lockout.attempt({ username: 'bob' }, check)));
  expect(seen).toEqual([1, 2, 3, 4, 5]);
});

test('a 30-day lock holds on the real clock, with no timer for it', async () => {
  const app = rig({ now: undefined, lockFor: '30d' });
  const timers = vi.spyOn(globalThis, 'setTimeout');
  await app.lock('bob');
  const delays = timers.mock.calls.map(([, ms]) => ms);
  timers.mockRestore();
  expect(delays.filter((ms) => ms! > 60 * SECOND)).toEqual([]);
  await expect(app.lockout.attempt({ username: 'bob' }, () => true)).rejects.toSatisfy(
    ({ retryAfter }) => retryAfter > 2_591_000,
  );
});

test('a right answer that comes too late lets no identical attempt past the queue', async () => {
  const app = rig({ limit: 1 });
  const guess = { username: 'bob', password: 'a guess' };
  const late = await app.hold(guess);
  app.clock.advance(30 * SECOND);
  const other = await app.hold({ username: 'bob', password: 'another' });
  const twin = app.right(guess);
  expect(await late(true)).toBe('CHECK_TIMEOUT');
  await turn();
  await other(false);
  expect([await twin, app.checks]).toEqual(['RATE_LIMITED', 0]);
});

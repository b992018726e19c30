import { memoryStore } from 'passport-lockout';
import { expect, test } from 'vitest';
import { SECOND } from '../../support/clock.js';
import { fakeAccounts, inTurn, rig, tally, times, watched } from '../../support/lockout.js';
import { slow } from '../../support/slow.js';

/** One process whose link to the store can be cut, and another whose link stays up. */
function partition(options = {}) {
  const inner = memoryStore();
  const link = watched(inner);
  const app = rig({ store: link, ...options });
  app.lockout.on('storeError', () => {});
  const restore = async () => {
    link.down = false;
    app.clock.advance(SECOND);
    await app.right('anyone');
    await app.lockout.close();
  };
  return { app, other: app.twin({ store: watched(inner) }), link, restore };
}

test('the count goes on from where it stood, and failures and locks are written back', async () => {
  const { app, other, link, restore } = partition();
  await inTurn(2, () => app.wrong('alice'));
  await other.wrong({ username: 'bob', ip: '192.0.2.1' });
  link.down = true;
  expect(await app.wrong('alice')).toBe('RATE_LIMITED');
  await app.wrong('bob');
  await expect(app.lockout.unlock('alice')).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' });
  await restore();
  expect((await other.lockout.status('alice')).state).toBe('locked');
  expect((await other.lockout.status('bob')).failures).toBe(2);
});

test('a check in flight when the store goes is settled, and leaves no lease behind', async () => {
  const { app, other, link, restore } = partition({ limit: 1 });
  const answer = await app.hold('alice');
  link.down = true;
  expect(await answer(true)).toBe('ok');
  await restore();
  expect(await other.right('alice')).toBe('ok');
});

test("another process's checks are not waited for during an outage", async () => {
  const { app, other, link } = partition({ limit: 1 });
  const answer = await other.hold('alice');
  await app.lockout.status('alice');
  link.down = true;
  expect(await app.right('alice')).toBe('ok');
  await answer(true);
});

test('writing back does not undo an unlock or a ban made elsewhere', async () => {
  const { app, other, link, restore } = partition();
  await app.lock('alice');
  link.down = true;
  await app.wrong({ username: 'alice', scope: 'otp' });
  await app.wrong('bob');
  await other.lockout.unlock('alice');
  await other.lockout.disable('bob');
  await restore();
  expect([await other.right('alice'), await other.right('bob')]).toEqual(['ok', 'ACCOUNT_DISABLED']);
});

test('bans and the allowlist hold in a process that never saw those names', async () => {
  const { app, other, link } = partition({ allowlistOnly: true });
  await app.wrong('anyone');
  for (const name of ['alice', 'banned', 'dropped']) await other.lockout.allowlist.add(name);
  app.clock.advance(SECOND);
  await app.wrong('anyone');
  await other.lockout.allowlist.remove('dropped');
  await other.lockout.disable('banned', { for: '1h' });
  app.clock.advance(SECOND);
  await app.right('anyone');
  link.down = true;
  const codes = await times(4, (index) => app.right(['alice', 'banned', 'dropped', 'unlisted'][index]));
  expect(codes).toEqual(['ok', 'ACCOUNT_DISABLED', 'ACCOUNT_DISABLED', 'ACCOUNT_DISABLED']);
});

test("'deny' answers 503 to right and wrong alike, and the slots come back with the store", async () => {
  const { app, other, link, restore } = partition({ onStoreError: 'deny', limit: 2 });
  const held = await times(2, () => app.hold('alice'));
  link.down = true;
  const codes = [await held[0](true), await held[1](false), await app.right('bob')];
  expect(tally(codes)).toEqual({ STORE_UNAVAILABLE: 3 });
  expect(app.checks).toBe(0);
  await restore();
  expect(await other.right('alice')).toBe('ok');
});

test('an outage that nobody listens for is warned of', async () => {
  const store = Object.assign(watched(memoryStore()), { down: true });
  const app = rig({ store });
  expect(await app.right('alice')).toBe('ok');
  expect(app.warnings).toEqual(['STORE_FAILED']);
});

test('a disable made in an outage stays automatic, though another process saw only the column', async () => {
  const { app, other, link, restore } = partition({ mode: 'disable', accounts: fakeAccounts('alice') });
  await other.wrong('alice');
  link.down = true;
  await app.lock('alice');
  expect(await other.right('alice')).toBe('ACCOUNT_DISABLED');
  await restore();
  expect(await other.lockout.status('alice')).toMatchObject({ state: 'disabled', cause: 'limit' });
});

test('an outage lasts until the key that hung answers, though others do', async () => {
  slow();
  const inner = watched(memoryStore());
  let frozen = true;
  const hanging =
    (method) =>
    (space, key, ...rest) =>
      frozen && key === 'n:alice' ? new Promise(() => {}) : inner[method](space, key, ...rest);
  const app = rig({ store: { ...inner, get: hanging('get'), swap: hanging('swap') } });
  await app.wrong('alice');
  app.clock.advance(SECOND);
  await expect(app.lockout.status('bob')).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' });
  expect(inner.calls.map(([method]) => method)).toContain('increment');
  frozen = false;
  await expect.poll(() => app.lockout.status('alice'), { timeout: 10_000 }).toMatchObject({ failures: 1 });
});

import { memoryStore } from 'passport-lockout';
import { expect, test } from 'vitest';
import { SECOND } from '../../support/clock.js';
import { fakeAccounts, inTurn, rig, SECRET, tally, times, watched } from '../../support/lockout.js';

function flooded(options = {}) {
  const accounts = fakeAccounts('alice', 'mallory');
  const store = watched(memoryStore());
  const app = rig({ accounts, store, secret: SECRET, trustedDevices: true, ...options });
  /** What 10 seconds of 1,000 attempts each cost. */
  const cost = async (who) => {
    await app.lockout.close();
    store.calls.length = accounts.queries = app.checks = 0;
    for (let second = 0; second < 10; second++) {
      app.clock.advance(SECOND);
      await times(1000, (index) => app.right(who(index)));
    }
    return { checks: app.checks, commands: store.calls.length, queries: accounts.queries };
  };
  return Object.assign(app, { accounts, calls: store.calls, cost });
}

const spelling = (name) => (index) => `${name.toUpperCase()}${' '.repeat(index % 100)}`;

test.each([
  ['a locked name', 'timed', 'alice', () => 'alice'],
  ['a disabled account', 'disable', 'alice', () => 'alice'],
  ['forged device tokens', 'timed', 'alice', (index) => ({ username: 'alice', deviceToken: `1.${index}` })],
])('a flood of %s costs one store command and one query a second', async (_, mode, name, who) => {
  const app = flooded({ mode });
  await app.lock(name);
  const { checks, commands, queries } = await app.cost(who);
  expect(checks).toBe(0);
  expect(commands).toBeLessThanOrEqual(10);
  expect(queries).toBeLessThanOrEqual(10);
});

test.each([
  ['a locked name', 'timed', 'alice'],
  ['an invented name', 'disable', 'nobody'],
])('each of 100 spellings of %s costs what one name does, and none is checked', async (_, mode, name) => {
  const app = flooded({ mode });
  await app.lock(name);
  const { checks, commands, queries } = await app.cost(spelling(name));
  expect(checks).toBe(0);
  expect(commands).toBeLessThanOrEqual(100 * 10);
  // A lookup asks for the typed spelling, and then for the normalised one.
  expect(queries).toBeLessThanOrEqual(100 * 10 * 2);
});

test('without accounts, 100 spellings of a locked name cost one store command a second', async () => {
  const app = flooded({ accounts: undefined });
  await app.lock('alice');
  expect(await app.cost(spelling('alice'))).toEqual({ checks: 0, commands: 10, queries: 0 });
});

test('a burst on a name that another process locked costs a few calls, and all get its reply', async () => {
  const app = flooded({ mode: 'disable' });
  await app.twin().lock('alice');
  app.calls.length = app.accounts.queries = 0;
  expect(tally(await times(1000, () => app.right('alice')))).toEqual({ ACCOUNT_DISABLED: 1000 });
  await app.right('alice');
  expect([app.calls.length, app.accounts.queries]).toEqual([1, 1]);
});

test('a locked address reaches no accounts, whatever names it tries', async () => {
  const app = flooded({ perAddress: { limit: 2 } });
  await inTurn(2, (index) => app.wrong({ username: `x${index}`, ip: '192.0.2.1' }));
  expect(await app.cost((index) => ({ username: `n${index}`, ip: '192.0.2.1' }))).toEqual({
    checks: 0,
    commands: 10,
    queries: 0,
  });
});

test("a locked address gains one lookup a second by holding its own account's token", async () => {
  const app = flooded({ perAddress: { limit: 2 } });
  const deviceToken = await app.lockout.issueDeviceToken('mallory');
  await inTurn(2, (index) => app.wrong({ username: `x${index}`, ip: '192.0.2.1' }));
  const { checks, queries } = await app.cost((index) => ({ username: `n${index}`, ip: '192.0.2.1', deviceToken }));
  expect(checks).toBe(0);
  expect(queries).toBeLessThanOrEqual(10);
});

test('an unlock holds here at once, and elsewhere within 2 s', async () => {
  const here = flooded({ mode: 'disable' });
  const elsewhere = here.twin();
  await here.lock('alice');
  expect(await elsewhere.right('Alice')).toBe('ACCOUNT_DISABLED');
  await here.lockout.unlock('alice');
  expect(await here.right('alice')).toBe('ok');
  for (const _ of [1, 2]) {
    await elsewhere.right('ALICE');
    here.clock.advance(SECOND);
  }
  expect(await elsewhere.right('Alice')).toBe('ok');
});

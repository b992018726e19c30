import { memoryStore } from 'passport-lockout';
import { expect, test } from 'vitest';
import { DAY, HOUR, SECOND } from '../../support/clock.js';
import { deferred, errorOf, fakeAccounts, inTurn, rig, tally, times } from '../../support/lockout.js';

const WHOLE_BUDGET = ['BAD_CREDENTIALS', 'BAD_CREDENTIALS', 'RATE_LIMITED'];
const DISABLED = 'ACCOUNT_DISABLED';

function withAccounts(options = {}, names = ['alice', 'bob']) {
  const accounts = fakeAccounts(...names);
  return Object.assign(rig({ mode: 'disable', store: memoryStore(), accounts, ...options }), { accounts });
}

test('a username, its spellings and an email are one budget, even at once', async () => {
  const app = withAccounts();
  await times(30, (index) => app.wrong(['alice', 'ALICE', 'alice@example.com'][index % 3]));
  expect(app.checks).toBe(3);
  expect(app.accounts.row('alice').enabled).toBe(false);
});

test('Bob and bob are two accounts if the database says so', async () => {
  const app = withAccounts({}, ['bob', 'Bob']);
  await app.lock('bob');
  expect(tally(await times(5, () => app.right('Bob')))).toEqual({ ok: 5 });
  expect([await app.right('BOB'), await app.right('bob'), await app.right('Bob')]).toEqual([DISABLED, DISABLED, 'ok']);
});

test.each(['timed', 'disable'])('an invented name gets the replies of a real one in %s mode', async (mode) => {
  const app = withAccounts({ mode });
  for (const pause of [0, 0, 0, 0, 2 * SECOND, HOUR, 0, 0, 0]) {
    app.clock.advance(pause);
    const [real, invented] = await times(2, (index) =>
      errorOf(app.lockout.attempt({ username: index ? 'nobody' : 'alice' }, () => false)),
    );
    expect({ ...invented, message: invented.message }).toEqual({ ...real, message: real.message });
  }
});

test.each(['nobody', 'Nobody'])(
  'an invented name expires, and whoever registers it as %s starts clean',
  async (username) => {
    const app = withAccounts({ within: 'forever' });
    await app.lock('Nobody');
    await app.lock('ghost');
    app.accounts.rows.push({ id: 9, username, enabled: true });
    app.clock.advance(2 * SECOND);
    expect(await app.lock('Nobody')).toEqual(WHOLE_BUDGET);
    expect(await app.right('ghost')).toBe(DISABLED);
    app.clock.advance(30 * DAY);
    expect(await app.wrong('ghost')).toBe('BAD_CREDENTIALS');
  },
);

test('a lock follows the account through a rename, and spares the next holder of the name', async () => {
  const app = withAccounts({ mode: 'timed' });
  await app.lock('alice');
  app.accounts.row('alice').username = 'alicia';
  app.accounts.row('bob').username = 'alice';
  app.clock.advance(SECOND);
  expect([await app.right('alicia'), await app.right('alice')]).toEqual(['RATE_LIMITED', 'ok']);
});

test('privileged gets the account that was found', async () => {
  const asked = [];
  const app = withAccounts({ privileged: (account) => asked.push(account) && account.id === 1 });
  await app.lock('ALICE@example.com');
  expect(asked[0]).toEqual({ id: 1, username: 'alice' });
  expect(await app.lockout.status('alice')).toMatchObject({ state: 'locked' });
  expect(app.accounts.row('alice').enabled).toBe(true);
});

test('enabled = false by hand is a ban, and true by hand gives a whole budget', async () => {
  const app = withAccounts();
  await inTurn(2, () => app.wrong('alice'));
  app.accounts.row('alice').enabled = false;
  expect(await app.right('alice')).toBe(DISABLED);
  await app.lockout.unlock('alice', { automaticOnly: true });
  expect(await app.lockout.status('alice')).toMatchObject({ state: 'disabled', cause: 'admin' });
  for (const _ of ['after the ban', 'after the limit']) {
    expect(await app.right('alice')).toBe(DISABLED);
    app.accounts.row('alice').enabled = true;
    app.clock.advance(2 * SECOND);
    expect(await app.lock('alice')).toEqual(WHOLE_BUDGET);
  }
});

test('a disable that could not be written holds, and is written when the database returns', async () => {
  const app = withAccounts();
  app.accounts.readOnly = true;
  expect(await app.lock('alice')).toEqual(WHOLE_BUDGET);
  app.clock.advance(HOUR);
  expect([await app.right('alice'), await app.twin().right('alice')]).toEqual([DISABLED, DISABLED]);
  expect(app.accounts.row('alice').enabled).toBe(true);
  app.accounts.readOnly = false;
  await expect.poll(() => app.accounts.row('alice').enabled, { timeout: 10_000 }).toBe(false);
});

test('a read from before the disable does not pass for a re-enable', async () => {
  const app = withAccounts();
  const release = deferred();
  const find = (name) => app.accounts.find(name).then((row) => release.promise.then(() => row));
  const slow = app.twin({ accounts: { ...app.accounts, find } });
  const late = slow.wrong('alice');
  await app.lock('alice');
  release.resolve();
  expect(await late).toBe(DISABLED);
  expect(slow.checks).toBe(0);
});

test("a disable's write that lands after an unlock is taken back", async () => {
  const app = withAccounts();
  const [writing, release] = [deferred(), deferred()];
  const setEnabled = async (id, enabled) => {
    writing.resolve();
    await release.promise;
    await app.accounts.setEnabled(id, enabled);
  };
  const locking = app.twin({ accounts: { ...app.accounts, setEnabled } }).lock('alice');
  await writing.promise;
  await app.lockout.unlock('alice');
  release.resolve();
  await locking;
  expect(await app.right('alice')).toBe('ok');
});

test('an unlock that cannot write the column fails, and can be repeated', async () => {
  const app = withAccounts();
  await app.lock('alice');
  app.accounts.readOnly = true;
  await expect(app.lockout.unlock('alice', { automaticOnly: true })).rejects.toMatchObject({ status: 503 });
  expect(await app.right('alice')).toBe(DISABLED);
  app.accounts.readOnly = false;
  await app.lockout.unlock('alice', { automaticOnly: true });
  expect(await app.right('alice')).toBe('ok');
});

test('a password reset lifts a disable by password, and no other', async () => {
  const app = withAccounts({}, ['alice', 'bob', 'carol']);
  await inTurn(2, () => app.wrong({ username: 'alice', scope: 'otp' }));
  await app.lock('alice');
  await app.lock({ username: 'bob', scope: 'otp' });
  await app.lock('carol');
  await app.lockout.disable('carol');
  for (const name of ['alice', 'bob', 'carol']) await app.lockout.unlock(name, { automaticOnly: true });
  expect(app.accounts.rows.map(({ enabled }) => enabled)).toEqual([true, false, false]);
  expect((await app.lockout.status('alice', { scope: 'otp' })).remaining).toBe(1);
});

test('a timed ban lives in the store alone', async () => {
  const app = withAccounts();
  await app.lockout.disable('alice', { for: '1h' });
  expect(app.accounts.row('alice').enabled).toBe(true);
  expect(await app.right('alice')).toBe(DISABLED);
  expect((await app.lockout.status('alice')).until).toEqual(new Date(app.clock.now() + HOUR));
  app.clock.advance(HOUR);
  expect(await app.right('alice')).toBe('ok');
});

test('accounts that are down or hang make the attempt a 503, unchecked', async () => {
  const app = withAccounts();
  app.accounts.down = true;
  const error = await errorOf(app.lockout.attempt({ username: 'alice' }, () => true));
  expect(error).toMatchObject({ code: 'STORE_UNAVAILABLE', status: 503, cause: { message: 'the database is down' } });
  const hung = app.twin({ attemptTimeout: '50ms', accounts: { ...app.accounts, find: () => new Promise(() => {}) } });
  expect(tally(await times(200, () => hung.right('alice')))).toEqual({ STORE_UNAVAILABLE: 200 });
});

test('a disable that only memory holds is warned of', async () => {
  const [bare, backed] = [rig({ mode: 'disable' }), withAccounts()];
  await Promise.all([bare.lock('alice'), backed.lock('alice')]);
  expect([bare.warnings, backed.warnings]).toEqual([['DISABLE_IN_MEMORY'], ['STATE_IN_MEMORY']]);
});

test('attempts in the middle of an unlock neither undo it nor refill other scopes', async () => {
  const app = withAccounts();
  await inTurn(2, () => app.wrong({ username: 'alice', scope: 'otp' }));
  await app.lock('alice');
  const during = [];
  const setEnabled = async (id, enabled) => {
    await app.accounts.setEnabled(id, enabled);
    during.push(await app.twin().right('alice'), app.accounts.row('alice').enabled);
  };
  await app.twin({ accounts: { ...app.accounts, setEnabled } }).lockout.unlock('alice', { automaticOnly: true });
  expect(during).toEqual([DISABLED, true]);
  expect(await app.lockout.status('alice', { scope: 'otp' })).toMatchObject({ state: 'open', remaining: 1 });
});

test('a re-enable by hand holds after an unlock that failed', async () => {
  const app = withAccounts();
  await app.lock('alice');
  app.accounts.readOnly = true;
  await expect(app.lockout.unlock('alice')).rejects.toThrow();
  app.accounts.readOnly = false;
  app.accounts.row('alice').enabled = true;
  expect(await app.right('alice')).toBe('ok');
});

test('a re-enable by hand holds within 2 s, however the attempts fall', async () => {
  const app = withAccounts();
  await app.lock('alice');
  await app.right('ALICE');
  app.accounts.row('alice').enabled = true;
  app.clock.advance(1950);
  await app.right('alice');
  app.clock.advance(50);
  expect(await app.right('alice')).toBe('ok');
});

test('a flood of spellings on an invented name never shuts out an account that is spelt like it', async () => {
  const app = withAccounts({}, ['Admin']);
  await app.lock('admin');
  const rounds = await inTurn(20, async () => {
    app.clock.advance(2 * SECOND);
    return [await app.right('ADMIN'), await app.right('Admin')];
  });
  expect(rounds).toEqual(Array(20).fill([DISABLED, 'ok']));
});

test('attempts in other spellings do not each wait out hung accounts', async () => {
  let asked = 0;
  const find = () => new Promise(() => asked++);
  const app = rig({ attemptTimeout: '50ms', accounts: { ...fakeAccounts(), find } });
  expect(tally(await times(40, (index) => app.right(index % 2 ? 'bob' : 'Bob')))).toEqual({ STORE_UNAVAILABLE: 40 });
  expect(asked).toBeLessThanOrEqual(3);
});

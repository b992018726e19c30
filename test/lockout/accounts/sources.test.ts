import { memoryStore } from 'passport-lockout';
import { expect, test } from 'vitest';
import { HOUR, SECOND } from '../../support/clock.js';
import { codeOf, errorOf, fakeAccounts, inTurn, rig, SECRET, watched } from '../../support/lockout.js';

const DISABLED = 'ACCOUNT_DISABLED';
const shared = (accounts, more = {}) => rig({ mode: 'disable', store: watched(memoryStore()), accounts, ...more });

function cached(accounts) {
  const rows = accounts.rows.map((row) => ({ ...row }));
  const from = (field) => async (value) => rows.find((row) => row[field] === value) ?? null;
  return { ...accounts, find: from('username'), findById: from('id') };
}

test.each([
  ['setEnabled does nothing', (accounts) => ({ ...accounts, setEnabled: async () => {} })],
  ['reads come from a cache', cached],
])('where %s, a disable and a ban hold, with a warning', async (_, wrap) => {
  const app = shared(wrap(fakeAccounts('alice', 'bob')));
  await app.lockout.disable('bob');
  for (let round = 0; round < 5; round++, app.clock.advance(2 * SECOND)) await app.lock('alice');
  expect([app.checks, await app.right('bob'), await app.twin().right('alice')]).toEqual([3, DISABLED, DISABLED]);
  expect(app.warnings).toEqual(['ENABLED_NOT_WRITTEN']);
  await app.lockout.unlock('alice');
  expect(await app.right('alice')).toBe('ok');
});

test('accounts without setEnabled keep disables in the store, and through its outage', async () => {
  const find = async (name) => (['alice', 'a@example.com', 1].includes(name) ? { id: 1, username: 'alice' } : null);
  const inner = memoryStore();
  const app = shared({ find, findById: find }, { store: watched(inner), secret: SECRET });
  const store = watched(inner);
  const other = app.twin({ store });
  await app.lock('a@example.com');
  await other.right('anyone');
  store.down = true;
  app.clock.advance(HOUR);
  expect([await app.right('alice'), await other.right('alice')]).toEqual([DISABLED, DISABLED]);
  await app.lockout.redeemUnlockToken((await app.lockout.createUnlockToken('alice'))!);
  expect([await app.right('alice'), app.warnings]).toEqual(['ok', []]);
});

test('attempt() refuses a banned user that the check found by an alias', async () => {
  const accounts = fakeAccounts('alice', 'bob');
  const { lockout } = shared(accounts);
  await lockout.disable('bob');
  const as = (username, result) => codeOf(lockout.attempt({ username }, () => result));
  expect([await as('+15550100', { id: 2 }), await as('alice', accounts.row('bob'))]).toEqual([DISABLED, DISABLED]);
  // A result that is no user, though it has an id.
  expect([await as('alice', { id: 2, token: 'x' }), await as('alice', true), await as('+15550100', {})]).toEqual([
    'ok',
    'ok',
    'ok',
  ]);
});

test('an id that is an object is named, with the fix', async () => {
  const find = async () => ({ id: { toString: () => '507f1f77' }, username: 'alice', enabled: true });
  const { lockout } = shared({ find, findById: find });
  expect((await errorOf(lockout.attempt({ username: 'alice' }, () => true))).message).toMatch(
    /id must be.*String\(id\)/,
  );
});

test.each([
  ['its id, after the row has gone', { id: 1 }, true],
  ['its name, after the row has gone', { username: 'alice' }, true],
  ['its name, before', { username: 'ALICE' }, false],
])('an account that is forgotten by %s leaves nothing to the next holder of its id', async (_, which, gone) => {
  const accounts = fakeAccounts('alice');
  const app = shared(accounts, { mode: 'timed', secret: SECRET, trustedDevices: true, cap: 20 });
  const deviceToken = await app.lockout.issueDeviceToken('alice');
  await app.lockout.allowlist.add('alice');
  await app.lock('alice');
  await app.wrong({ username: 'alice', scope: 'otp' });
  const link = await app.lockout.createUnlockToken('alice');
  await app.lockout.disable('alice', { for: '1d' });
  if (gone) accounts.rows.length = 0;
  await app.lockout.forget(which, { by: 'root' });
  accounts.rows[0] = { id: 1, username: 'alice', enabled: true };

  expect(await app.lockout.status('alice')).toEqual({ username: 'alice', state: 'open', failures: 0, remaining: 3 });
  expect([await app.lockout.allowlist.list(), await app.lockout.list()]).toEqual([{ items: [] }, { items: [] }]);
  await app.lock('alice');
  expect(await app.right({ username: 'alice', deviceToken })).toBe('RATE_LIMITED');
  expect(await app.lockout.redeemUnlockToken(link!)).toBe(null);
});

test('forget works on names without accounts, and says when it cannot tell whom it is about', async () => {
  const [bare, backed] = [rig(), shared(fakeAccounts())];
  await bare.lock('josé');
  await bare.lockout.forget({ username: 'José' });
  expect(await bare.right('josé')).toBe('ok');
  const tries = [
    () => bare.lockout.forget({ id: 1 }),
    () => bare.lockout.forget({} as any),
    () => backed.lockout.forget({ username: 'gone' }),
  ];
  expect(await inTurn(3, (index) => codeOf(tries[index]()))).toEqual(['BAD_INPUT', 'BAD_INPUT', 'UNKNOWN_ACCOUNT']);
});

test('a timed ban in memory, and a misspelt event, are warned of', async () => {
  const app = rig({ accounts: fakeAccounts('alice') });
  app.lockout.on('lokced' as any, () => {});
  await app.lockout.disable('alice', { for: '1h' });
  expect(app.warnings).toEqual(['UNKNOWN_EVENT', 'STATE_IN_MEMORY']);
});

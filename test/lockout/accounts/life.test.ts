import { memoryStore } from 'passport-lockout';
import { expect, onTestFinished, test, vi } from 'vitest';
import { lockoutInternals } from '../../../src/lockout/internals.js';
import { DAY, HOUR, SECOND } from '../../support/clock.js';
import { onEachStore } from '../../support/each-store.js';
import { codeOf, errorOf, fakeAccounts, inTurn, rig, SECRET, times, watched } from '../../support/lockout.js';

const [LIMITED, DISABLED] = ['RATE_LIMITED', 'ACCOUNT_DISABLED'];
/** With the rig's limit of 3, one lock caps the account. */
const capping = (accounts) => ({ secret: SECRET, trustedDevices: true, cap: 15, accounts });

test('passwordChanged lifts the cap and ends the devices, and spares bans and other scopes', async () => {
  const app = rig({ ...capping(fakeAccounts('alice', 'banned')), lockFor: '1d' });
  const deviceToken = await app.lockout.issueDeviceToken('alice');
  for (const who of ['alice', { username: 'alice', scope: 'otp' }]) await app.lock(who);
  await app.lockout.disable('banned');
  for (const name of ['alice', 'banned']) await app.lockout.passwordChanged(name, { reason: 'reset' });
  const codes = [
    await app.right('alice'),
    await app.right({ username: 'alice', scope: 'otp' }),
    await app.right('banned'),
  ];
  expect(codes).toEqual(['ok', LIMITED, DISABLED]);
  await app.lock('alice');
  expect(await app.right({ username: 'alice', deviceToken })).toBe(LIMITED);
  expect(await codeOf(app.lockout.passwordChanged('nobody'))).toBe('UNKNOWN_ACCOUNT');
});

test('one other scope can be lifted, with the disable that it caused', async () => {
  const accounts = fakeAccounts('alice');
  const app = rig({ accounts, mode: 'disable' });
  await app.wrong({ username: 'alice', scope: 'otp' });
  await app.lock({ username: 'alice', scope: 'change' });
  const { changes } = lockoutInternals(app.lockout);
  expect([await changes.unlockScope('alice', 'pin'), accounts.rows[0].enabled]).toEqual([false, false]);
  await changes.unlockScope({ id: 1 }, 'change');
  expect(await app.right({ username: 'alice', scope: 'change' })).toBe('ok');
  expect((await app.lockout.status('alice', { scope: 'otp' })).failures).toBe(1);
});

test('{ id } reaches an account whose name finds another', async () => {
  const accounts = fakeAccounts('twin', 'twin');
  const { lockout, lock } = rig(capping(accounts));
  await lock('twin');
  await lockout.disable({ id: 2 });
  const states = () => times(2, async (index) => (await lockout.status({ id: index + 1 })).state);
  expect(await states()).toEqual(['locked', 'disabled']);
  await lockout.unlock({ id: 2 });
  await lockout.passwordChanged({ id: 2 });
  expect(await states()).toEqual(['locked', 'open']);
});

test.each(['status', 'unlock', 'disable', 'forgetDevices', 'passwordChanged'])(
  '%s refuses an id that it cannot use',
  async (method) => {
    const [withAccounts, without] = [rig({ accounts: fakeAccounts('alice') }).lockout, rig().lockout];
    expect(await codeOf(withAccounts[method]({ id: 9 }))).toBe('UNKNOWN_ACCOUNT');
    for (const who of [{ id: { not: 0 } }, { id: undefined }, { id: '' }, {}, null])
      expect(await codeOf(withAccounts[method](who))).toBe('BAD_INPUT');
    expect((await errorOf(without[method]({ id: 1 }))).message).toContain('"accounts"');
    expect(await codeOf(withAccounts.attempt({ username: { id: 1 } as any }, () => true))).toBe('BAD_INPUT');
  },
);

onEachStore((make) => {
  test('forgetting a deleted name leaves alone the accounts that had it before', async () => {
    const accounts = fakeAccounts('ann');
    const app = make(capping(accounts));
    const passOn = (id) => {
      Object.assign(accounts.row('ann'), { username: `former${id - 1}`, email: '' });
      accounts.rows.push({ id, username: 'ann', email: '', enabled: true });
    };
    await app.lock('ann');
    await app.lockout.disable('ann', { for: '1d' });
    passOn(2);
    await app.lockout.allowlist.add('ann');
    passOn(3);
    await app.lock('ann');
    accounts.rows.pop();
    await app.lockout.forget({ username: 'ann' });
    accounts.rows.push({ id: 3, username: 'new', enabled: true });
    expect(await app.lockout.status('former1')).toMatchObject({ state: 'disabled', capped: true });
    expect([(await app.lockout.allowlist.list()).items.length, await app.right('new')]).toEqual([1, 'ok']);
  });

  test('after a higher limit, a capped account is reported once, and listed though nobody has tried it', async () => {
    const before = make({ ...capping(fakeAccounts('tried', 'idle', 'fine')), cap: 20, lockFor: 1 });
    for (const name of ['tried', 'idle']) {
      for (const _ of [1, 2, 3, 4]) await before.wrong(name).then(() => before.clock.advance(SECOND));
    }
    await before.wrong('fine');
    expect((await before.lockout.list({ state: 'locked' })).items).toEqual([]);
    const [after, events] = [[before.twin({ limit: 4 }), before.twin({ limit: 4 })], []];
    for (const { lockout } of after) lockout.on('capped', (event) => events.push(event));
    await times(6, (index) => after[index % 2].right('tried'));
    expect(events).toEqual([{ username: 'tried', total: 4 }]);
    for (const { lockout } of after) {
      const { items } = await lockout.list({ state: 'locked' });
      expect(items.map(({ username }) => username).sort()).toEqual(['idle', 'tried']);
    }
    expect(events).toHaveLength(2);
  });
});

test.each([1, 3])(
  'an account that an outage capped, with %i failures, is reported once and listed',
  async (inOutage) => {
    const inner = memoryStore();
    const app = rig({ ...capping(fakeAccounts('alice')), store: watched(inner), namespace: 'default' });
    const store = Object.assign(watched(inner), { down: true });
    const [cutOff, events] = [app.twin({ store }), []];
    for (const { lockout } of [app, cutOff]) lockout.on('capped', ({ username }) => events.push(username));
    await inTurn(2, () => app.wrong('alice'));
    await inTurn(inOutage, () => cutOff.wrong('alice'));
    store.down = false;
    app.clock.advance(SECOND);
    await cutOff.right('anyone');
    await cutOff.lockout.close();
    expect(events).toEqual(['alice']);
    app.clock.advance(2 * DAY);
    expect((await app.lockout.list({ state: 'locked' })).items).toMatchObject([{ username: 'alice', capped: true }]);
    const audit = await inner.read('lockout:default:audit-auto', { search: 'cap\n', limit: 9 }, app.clock.now());
    expect([events.length, audit.length]).toEqual([1, 1]);
  },
);

test.each<[string, (accounts) => object, number[]]>([
  ['shows a real name', (accounts) => ({ accounts }), [2, 2]],
  [
    'shows none if normalize keeps what find tells apart',
    (accounts) => ({ accounts, normalize: (name) => name }),
    [2, 2],
  ],
])('a find that tells case apart %s', async (title, options, real) => {
  const app = rig(options(fakeAccounts('Alice')));
  const left = (name) =>
    inTurn(
      2,
      async (index) =>
        (await errorOf(app.lockout.attempt({ username: name + ' '.repeat(index) }, () => false))).remaining,
    );
  expect([await left('Alice'), await left('Nobody')]).toEqual([real, title.includes('none') ? real : [2, 1]]);
});

function withSessions(options = {}) {
  const accounts = fakeAccounts('alice');
  const store = watched(memoryStore());
  const app = rig({ accounts, store, ...options });
  const { sessions, lookup } = lockoutInternals(app.twin().lockout);
  const logIn = async () => sessions.stamp(await lookup.lookUp('alice'));
  const standing = async (stamp?) => sessions.standing(await lookup.lookUp('alice'), stamp);
  return { ...app, row: accounts.rows[0], store, logIn, standing };
}

test.each<[string, (app) => Promise<unknown>]>([
  ['that is lifted at once', (app) => app.lockout.disable('alice').then(() => app.lockout.unlock('alice'))],
  ['that runs out', (app) => app.lockout.disable('alice', { for: '1h' }).then(() => app.clock.advance(HOUR))],
  [
    'in the database, lifted by unlock',
    (app) => {
      app.row.enabled = false;
      return app.lockout.unlock('alice');
    },
  ],
  [
    'in the database, which only another session met',
    async (app) => {
      const active = await app.logIn();
      app.row.enabled = false;
      await app.standing(active);
      app.row.enabled = true;
    },
  ],
])('a ban %s ends the sessions from before it, each time', async (_, ban) => {
  const app = withSessions();
  for (const _ of [1, 2]) {
    const before = await app.logIn();
    expect(await app.standing(before)).toMatchObject({ disabled: false, ended: false });
    await ban(app);
    await app.right('alice');
    expect(await app.standing(before)).toMatchObject({ disabled: false, ended: true });
    expect((await app.standing((await app.standing()).stamp)).ended).toBe(false);
  }
});

test('a disable that failures caused ends no idle session, and a ban during a login ends that one', async () => {
  const app = withSessions({ mode: 'disable' });
  const idle = await app.logIn();
  await app.lock('alice');
  expect(await app.standing(idle)).toMatchObject({ disabled: true, ended: false });
  await app.lockout.unlock('alice');
  expect((await app.standing(idle)).ended).toBe(false);
  await app.lockout.disable('alice', { for: '1h' });
  const late = await app.logIn();
  app.clock.advance(HOUR);
  expect((await app.standing(late)).ended).toBe(true);
});

test('a session that begins in an outage outlives older bans, and not later ones', async () => {
  // All within one millisecond of the real clock.
  const realClock = vi.spyOn(Date, 'now').mockReturnValue(Date.now());
  onTestFinished(() => realClock.mockRestore());
  const app = withSessions();
  await app.lockout.disable('alice', { for: '1h' });
  app.clock.advance(HOUR);
  app.store.down = true;
  const stamp = await app.logIn();
  app.store.down = false;
  app.clock.advance(SECOND);
  expect((await app.standing(stamp)).ended).toBe(false);
  await app.lockout.disable('alice', { for: '1h' });
  app.clock.advance(HOUR);
  expect((await app.standing(stamp)).ended).toBe(true);
});

import { memoryStore } from 'passport-lockout';
import { expect, test } from 'vitest';
import { parseAttempt } from '../../../src/lockout/attempt/parse.js';
import { lockoutInternals } from '../../../src/lockout/internals.js';
import { DAY, HOUR, MINUTE, SECOND } from '../../support/clock.js';
import { onEachStore } from '../../support/each-store.js';
import { fakeAccounts, inTurn, rig, SECRET, times, watched } from '../../support/lockout.js';

const LIMITED = 'RATE_LIMITED';
const devices = { secret: SECRET, trustedDevices: true };
const own = { ...devices, links: 'own' };
/** With the rig's limit of 3, one lock caps the account. */
const capping = (accounts = fakeAccounts('alice')) => ({ ...devices, cap: 15, accounts });
const linksOf = (app) => lockoutInternals(app.lockout).links;

async function capped(options: any = {}, name = 'alice', make = rig) {
  const app = make({ ...capping(), ...options });
  await app.lock(name);
  return Object.assign(app, { token: (await app.lockout.createUnlockToken(name))! });
}

test("a link trusts the browser for its own account, though that account's name is another's login", async () => {
  const accounts = fakeAccounts('ann', 'bob');
  Object.assign(accounts.rows[0], { username: 'bob@example.com' });
  accounts.find = async (email) => accounts.rows.find((row) => row.email === email) ?? null;
  const app = await capped({ accounts }, 'ann@example.com');
  await app.lock('bob@example.com');
  const { cookie: deviceToken, capped: isCapped } = (await linksOf(app).redeem(app.token))!;
  const codes = await times(2, (index) => app.right({ username: accounts.rows[index].email, deviceToken }));
  expect([...codes, isCapped]).toEqual(['ok', LIMITED, true]);
});

test('a link works where find and findById name the account differently', async () => {
  const accounts = fakeAccounts('alice');
  const app = await capped({
    accounts: { ...accounts, findById: async () => ({ ...accounts.rows[0], username: 'A' }) },
  });
  expect(await app.lockout.redeemUnlockToken(app.token)).not.toBeNull();
});

test("a link's device passes a spent site under the alias that she typed, however many others need a lookup", async () => {
  const app = await capped({ perSite: { limit: 3 } }, 'alice@example.com');
  const { deviceToken } = (await app.lockout.redeemUnlockToken(app.token))!;
  for (const token of await times(30, () => app.lockout.issueDeviceToken('mallory')))
    await app.wrong({ username: token.slice(2, 14), deviceToken: token });
  expect(await app.right({ username: 'alice@example.com', deviceToken })).toBe('ok');
});

test.each(['.', ')', '>', ' ', '?utm_source=x', ').', '...', '"', '\r\n', '。'])(
  'a link works with %j after it',
  async (tail) => {
    const app = await capped();
    expect(await app.lockout.redeemUnlockToken(app.token + tail)).toMatchObject({ username: 'alice' });
  },
);

const strangers =
  (count, more = {}) =>
  (app) =>
    inTurn(count, () => app.wrong({ username: 'alice', ...more }));
test.each<[string, object, (app) => Promise<unknown>]>([
  ['a challenge is due for the name', { challengeAfter: 2 }, strangers(2)],
  ['a challenge is due for the site', { perSite: { limit: 1 } }, (app) => app.wrong('bob')],
  [
    "half of the strangers' total is spent",
    { ...capping(), challengeAfter: 2 },
    (app) => strangers(2)(app).then(() => app.clock.advance(2 * DAY)),
  ],
  [
    "the devices' tries are spent",
    {},
    (app) => inTurn(4, async () => strangers(3, { deviceToken: await app.lockout.issueDeviceToken('alice') })(app)),
  ],
  [
    'one client is paused',
    {},
    (app) => inTurn(20, () => app.lockout.attempt({ username: 'alice' }, () => JSON.parse('')).catch(() => {})),
  ],
])("a link is on offer while %s, but only with links: 'own'", async (_, policy, play) => {
  const app = rig({ ...own, ...policy, store: memoryStore() });
  expect(await app.lockout.createUnlockToken('alice')).toBeNull();
  await play(app);
  const asReleased = app.twin({ links: undefined });
  expect(await asReleased.lockout.createUnlockToken('alice')).toBeNull();
  expect(await app.twin({ trustedDevices: false, cap: undefined }).lockout.createUnlockToken('alice')).toBeNull();
  const { deviceToken } = (await app.lockout.redeemUnlockToken((await app.lockout.createUnlockToken('alice'))!))!;
  expect(await app.right({ username: 'alice', deviceToken })).toBe('ok');
});

onEachStore((make) => {
  test('an address gets ten links an hour under the wider offer, whatever the names, and any number for locks', async () => {
    const app = make({ ...own, challengeAfter: 0, accounts: fakeAccounts('alice', 'bob') });
    const ask = (name, ip = '2001:db8::1') => app.lockout.createUnlockToken(name, { ip });
    await inTurn(10, (index) => ask(`invented${index}`, `2001:db8::${index}`));
    await app.lock({ username: 'bob', challengePassed: true });
    app.clock.advance(MINUTE);
    expect(await linksOf(app).admit('2001:db8::ff')).toEqual({ retryAfter: 59 * 60 });
    expect([await ask('alice'), await ask('bob')]).toEqual([null, expect.any(String)]);
    expect(await ask('alice', '192.0.2.1')).not.toBeNull();
    app.clock.advance(HOUR);
    expect(await ask('alice')).not.toBeNull();
  });

  test('one browser may confirm a link again for a minute, and gets the same device and nothing more', async () => {
    const app = await capped({ mode: 'disable' }, 'alice', make);
    const [here, there] = [linksOf(app), linksOf(app.twin())];
    const clicks = await times(4, (index) => (index % 2 ? here : there).redeem(app.token, { browser: 'hers' }));
    expect(new Set(clicks.map((click) => click!.deviceToken)).size).toBe(1);
    const device = { username: 'alice', deviceToken: clicks[0]!.deviceToken };
    app.clock.advance(SECOND);
    await inTurn(2, () => app.wrong(device));
    app.clock.advance(MINUTE - SECOND - 1);
    expect([await here.redeem(app.token, { browser: 'other' }), await here.redeem(app.token)]).toEqual([
      undefined,
      undefined,
    ]);
    const again = await here.redeem(app.token, { browser: 'hers' });
    expect(await app.wrong({ ...device, deviceToken: again!.deviceToken })).toBe(LIMITED);
    app.clock.advance(1);
    expect(await here.redeem(app.token, { browser: 'hers' })).toBeUndefined();
  });
});

test.each<[string, (app, accounts) => unknown]>([
  ['a rename', (_, accounts) => Object.assign(accounts.rows[0], { username: 'alicia' })],
  ['forgetDevices', (app) => app.lockout.forgetDevices('alice')],
  ['passwordChanged', (app) => app.lockout.passwordChanged({ id: 1 })],
])('%s ends the links, and a second click, and a new link comes at once', async (_, change) => {
  for (const clicked of [false, true]) {
    const accounts = fakeAccounts('alice');
    const app = await capped({ accounts });
    if (clicked) await linksOf(app).redeem(app.token, { browser: 'hers' });
    await change(app, accounts);
    await app.lock('alice@example.com');
    expect(await app.lockout.redeemUnlockToken(app.token)).toBeNull();
    expect(await linksOf(app).redeem(app.token, { browser: 'hers' })).toBeUndefined();
    const next = await app.lockout.createUnlockToken('alice@example.com');
    expect(await app.lockout.redeemUnlockToken(app.token)).toBeNull();
    expect(await app.lockout.redeemUnlockToken(next!)).not.toBeNull();
  }
});

test('unlocking an account that is only capped ends its links', async () => {
  const app = await capped();
  app.clock.advance(2 * DAY);
  const token = await app.lockout.createUnlockToken('alice');
  await app.lockout.unlock('alice', { automaticOnly: true });
  expect(await app.lockout.redeemUnlockToken(token!)).toBeNull();
});

test.each<[string, (app, token) => Promise<unknown>]>([
  ['used', (app, token) => app.lockout.redeemUnlockToken(token)],
  ['never delivered', (app, token) => linksOf(app).failed(token)],
])('a link that was %s waives the gap, twice an hour', async (_, spend) => {
  const app = await capped();
  const sent = [];
  for (let [minute, token] = [0, app.token]; minute <= 63; minute++, app.clock.advance(MINUTE)) {
    await spend(app, token);
    const next = await app.lockout.createUnlockToken('alice');
    if (next) sent.push(minute);
    token = next ?? token;
  }
  expect(sent).toEqual([0, 1, 6, 11, 16, 21, 26, 31, 36, 41, 46, 51, 56, 60, 61]);
});

test("an earlier mail's failure waives nothing once a later link has gone", async () => {
  const app = await capped();
  app.clock.advance(5 * MINUTE);
  await app.lockout.createUnlockToken('alice');
  await linksOf(app).failed(app.token);
  expect(await app.lockout.createUnlockToken('alice')).toBeNull();
});

test("other spellings' failures keep the lock, and a link still gives the devices their tries", async () => {
  const app = rig({ ...own, lockFor: '1d' });
  await inTurn(4, async () => app.lock({ username: 'jose', deviceToken: await app.lockout.issueDeviceToken('jose') }));
  await app.lock('josé');
  const { deviceToken } = (await app.lockout.redeemUnlockToken((await app.lockout.createUnlockToken('jose'))!))!;
  expect([await app.right('jose'), await app.right({ username: 'jose', deviceToken })]).toEqual([LIMITED, 'ok']);
});

/** What the web layer is told of an attempt. */
async function outcomeOf(app, who) {
  const { attempts, settings } = lockoutInternals(app.lockout);
  const attempt = parseAttempt(who, settings);
  const check = { run: () => false, idOf: () => undefined, namesOf: () => [] };
  const {
    error,
    until: _,
    ...outcome
  } = (attempts.refuseAtOnce(attempt) ?? (await attempts.run(attempt, check))) as any;
  return { ...outcome, ...error };
}

test('outcomes say what is due and what helps, alike for a real and an invented name', async () => {
  const play = async (username) => {
    const app = rig({ ...capping(), challengeAfter: 2, perSite: { limit: 4 }, store: watched(memoryStore()) });
    const outcomes = await inTurn(3, () => outcomeOf(app, { username }));
    outcomes.push(await outcomeOf(app, { username, challengePassed: true }));
    outcomes.push(await outcomeOf(app, { username: 'other' }));
    app.clock.advance(SECOND);
    outcomes.push(await outcomeOf(app, { username }), await outcomeOf(app, { username, challengePassed: true }));
    await app.lock({ username, scope: 'otp' });
    return [...outcomes, await outcomeOf(app, { username, scope: 'otp' })];
  };
  const real = await play('alice');
  expect(real).toMatchObject([
    { is: 'wrong', challengeDue: false },
    { is: 'wrong', challengeDue: true },
    { challenge: true, linkHelps: true },
    { capped: true, linkHelps: true },
    { is: 'wrong', challengeDue: true },
    { challenge: true, retryAfter: 899, atLeast: true, linkHelps: true },
    { capped: true, atLeast: false },
    { retryAfter: 300, atLeast: false, linkHelps: false },
  ]);
  expect(await play('nobody')).toEqual(real);
});

test('a challenge is due for a device only once it has become a stranger, and no link passes one without devices', async () => {
  const app = rig({ ...devices, challengeAfter: 0 });
  const device = { username: 'alice', deviceToken: await app.lockout.issueDeviceToken('alice') };
  expect(await inTurn(3, async () => (await outcomeOf(app, device)).challengeDue)).toEqual([false, false, true]);
  expect(await outcomeOf(app.twin({ trustedDevices: false }), device)).toMatchObject({
    challenge: true,
    linkHelps: false,
  });
});

test.each([
  ['her new name', 'alicia', true],
  ['an alias', 'alice@example.com', false],
])('a link trusts a known browser under %s, however many others need a lookup', async (_what, username, keepsId) => {
  const accounts = fakeAccounts('alice');
  const app = rig({ ...capping(accounts), perSite: { limit: 3 } });
  const held = await app.lockout.issueDeviceToken('alice');
  accounts.rows[0].username = 'alicia';
  await app.lock(username);
  const { cookie: deviceToken } = (await linksOf(app).redeem(await app.lockout.createUnlockToken(username), { held }))!;
  for (const token of await times(30, () => app.lockout.issueDeviceToken('mallory')))
    await app.wrong({ username: token.slice(2, 14), deviceToken: token });
  expect(await app.right({ username, deviceToken })).toBe('ok');
  expect(deviceToken!.split('.')[1] === held.split('.')[1]).toBe(keepsId);
});

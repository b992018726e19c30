import { expect, test } from 'vitest';
import { DAY, HOUR, MINUTE, SECOND } from '../../support/clock.js';
import { onEachStore } from '../../support/each-store.js';
import { fakeAccounts, inTurn, SECRET, tally, times } from '../../support/lockout.js';

const BAD = 'BAD_CREDENTIALS';
const LIMITED = 'RATE_LIMITED';
const devices = { secret: SECRET, trustedDevices: true };
const address = (index) => `10.0.${index >> 8}.${index & 255}`;

onEachStore((rig) => {
  test('while 1,000 addresses keep alice locked, her browser gets in 100 times and gains them nothing', async () => {
    const app = rig({ ...devices, accounts: fakeAccounts('alice') });
    const strangers = app.twin();
    const deviceToken = await app.lockout.issueDeviceToken('alice');
    const logins = await inTurn(100, async (round) => {
      app.clock.advance(SECOND);
      const guesses = times(10, (index) => strangers.wrong({ username: 'alice', ip: address(round * 10 + index) }));
      return (await Promise.all([app.right({ username: 'alice', ip: address(0), deviceToken }), guesses]))[0];
    });
    expect(tally(logins)).toEqual({ ok: 100 });
    expect(strangers.checks).toBe(3);
  });

  test("a device's login leaves the strangers' count alone, even from their address", async () => {
    const app = rig(devices);
    const deviceToken = await app.lockout.issueDeviceToken('alice');
    await inTurn(2, () => app.wrong('alice'));
    await app.right({ username: 'alice', deviceToken });
    expect(await app.wrong('alice')).toBe(LIMITED);
  });

  test("forged, truncated, expired, other realms' and other accounts' tokens count as none", async () => {
    const app = rig({ ...devices, lockFor: '365d' });
    const expired = await app.lockout.issueDeviceToken('alice');
    app.clock.advance(180 * DAY);
    const good = await app.lockout.issueDeviceToken('alice');
    await app.lock('alice');
    const bad = [
      expired,
      await app.lockout.issueDeviceToken('mallory'),
      await app.twin({ secret: 'some other secret entirely' }).lockout.issueDeviceToken('alice'),
      await app.twin({ namespace: 'other' }).lockout.issueDeviceToken('alice'),
      ...[...good].map((_, index) => good.slice(0, index)),
      ...[...good].map((char, index) => good.slice(0, index) + (char === 'A' ? 'B' : 'A') + good.slice(index + 1)),
      42,
      {},
    ];
    for (const deviceToken of bad) expect(await app.right({ username: 'alice', deviceToken })).toBe(LIMITED);
    expect(await app.right({ username: 'alice', deviceToken: good })).toBe('ok');
  });

  test('a device has a budget of its own, and counts as none once that is used up', async () => {
    const app = rig(devices);
    const device = { username: 'alice', deviceToken: await app.lockout.issueDeviceToken('alice') };
    await app.lock('alice');
    await inTurn(2, () => app.wrong(device));
    await app.right(device);
    expect(await app.lock(device)).toEqual([BAD, BAD, LIMITED]);
    expect(await app.right(device)).toBe(LIMITED);
  });

  test("in disable mode a device's last try disables the account, unless it is privileged", async () => {
    const app = rig({ ...devices, mode: 'disable', privileged: ({ username }) => username === 'root' });
    const as = async (username) => ({ username, deviceToken: await app.lockout.issueDeviceToken(username) });
    expect(await app.lock(await as('alice'))).toEqual([BAD, BAD, LIMITED]);
    expect(await app.lockout.status('alice')).toMatchObject({ cause: 'limit', failures: 3 });
    expect(await app.lock(await as('root'))).toEqual([BAD, BAD, BAD]);
    expect([await app.right('alice'), await app.right('root')]).toEqual(['ACCOUNT_DISABLED', 'ok']);
  });

  test('100 hoarded tokens buy 4 × limit guesses, which no login refills', async () => {
    const app = rig(devices);
    const tokens = await inTurn(100, () => app.lockout.issueDeviceToken('alice'));
    await app.lock('alice');
    const guesser = app.twin();
    for (const _ of [1, 2]) {
      await guesser.wrong({ username: 'alice', deviceToken: tokens[0] });
      await app.right({ username: 'alice', deviceToken: tokens[0] });
    }
    await times(300, (index) => guesser.wrong({ username: 'alice', deviceToken: tokens[index % 100] }));
    expect(guesser.checks).toBe(12);
  });

  test('forgetDevices ends every token for as long as it could have lived, and new ones work', async () => {
    const app = rig({ ...devices, lockFor: '365d' });
    const old = await app.lockout.issueDeviceToken('alice');
    await app.twin().lockout.forgetDevices('alice');
    const fresh = await app.lockout.issueDeviceToken('alice');
    await app.lockout.unlock('alice');
    app.clock.advance(179 * DAY);
    await app.lock('alice');
    expect(await app.right({ username: 'alice', deviceToken: old })).toBe(LIMITED);
    expect(await app.right({ username: 'alice', deviceToken: fresh })).toBe('ok');
  });

  test('a device passes neither a lock in another scope nor a disable', async () => {
    const app = rig(devices);
    const device = { username: 'alice', deviceToken: await app.lockout.issueDeviceToken('alice') };
    await app.lock({ username: 'alice', scope: 'otp' });
    expect(await app.right({ ...device, scope: 'otp' })).toBe(LIMITED);
    await app.lockout.disable('alice');
    expect(await app.right(device)).toBe('ACCOUNT_DISABLED');
  });

  test('a rotated secret keeps devices and repeats while it is listed', async () => {
    const app = rig({ ...devices, ignoreRepeats: true });
    const device = { username: 'alice', deviceToken: await app.lockout.issueDeviceToken('alice') };
    await app.wrong({ username: 'bob', password: 'old' });
    await app.lock('alice');
    const next = 'the secret that comes after it';
    const rotated = app.twin({ secret: [next, SECRET] });
    await rotated.wrong({ username: 'bob', password: 'old' });
    expect((await app.lockout.status('bob')).failures).toBe(1);
    expect(await rotated.right(device)).toBe('ok');
    const dropped = app.twin({ secret: next });
    expect(await dropped.right(device)).toBe(LIMITED);
    expect(await dropped.right({ ...device, deviceToken: await rotated.lockout.issueDeviceToken('alice') })).toBe('ok');
  });

  test('one address trying 500 names at once gets perAddress.limit checks, with or without its own logins', async () => {
    const app = rig({ perAddress: { limit: 10 } });
    const [own, other] = [app.twin(), app.twin()];
    await times(500, (index) => {
      const ip = `2001:db8:0:${(index % 256).toString(16)}::${index}`;
      const guess = (index % 2 ? app : other).wrong({ username: `user${index}`, ip });
      return Promise.all([guess, index % 5 === 0 && own.right({ username: 'mallory', ip })]);
    });
    expect(app.checks + other.checks).toBe(10);
    expect(await app.right({ username: 'carol', ip: '2001:db8:0:100::1' })).toBe('ok');
  });

  test('an address is not refilled by its logins, lets honest bursts and devices through, and unlocks on time', async () => {
    const app = rig({ ...devices, perAddress: { limit: 3, lockFor: '10m' }, accounts: fakeAccounts('alice') });
    const ip = '192.0.2.1';
    expect(tally(await times(30, (index) => app.right({ username: `u${index}`, ip })))).toEqual({ ok: 30 });
    const codes = await inTurn(3, async (index) => {
      await app.right({ username: 'mallory', ip });
      return app.wrong({ username: `u${index}`, ip: [ip, `${ip}:1000`, `::ffff:${ip}`][index] });
    });
    expect(codes).toEqual([BAD, BAD, LIMITED]);
    expect([
      await app.right({ username: 'alice', ip }),
      await app.right({ username: 'alice', ip: '192.0.2.2' }),
    ]).toEqual([LIMITED, 'ok']);
    const deviceToken = await app.lockout.issueDeviceToken('alice');
    for (const username of ['alice', 'alice@example.com'])
      expect(await app.right({ username, ip, deviceToken })).toBe('ok');
    app.clock.advance(10 * MINUTE);
    expect(await app.right({ username: 'alice', ip })).toBe('ok');
  });

  test('ignoreRepeats counts one wrong password once, and still checks it', async () => {
    const app = rig({ secret: SECRET, ignoreRepeats: true, perAddress: { limit: 3 } });
    const phone = { username: 'alice', password: 'old', ip: '192.0.2.1' };
    expect(tally(await times(20, () => app.wrong(phone)))).toEqual({ [BAD]: 20 });
    expect([app.checks, (await app.lockout.status('alice')).failures]).toEqual([20, 1]);
    expect(await app.right(phone)).toBe('ok');
  });

  test('ignoreRepeats remembers three passwords, and none in other scopes', async () => {
    const app = rig({ secret: SECRET, ignoreRepeats: true, limit: 9 });
    for (const password of 'abcabcda') await app.wrong({ username: 'alice', password });
    await inTurn(2, () => app.wrong({ username: 'alice', password: '123456', scope: 'otp' }));
    expect((await app.lockout.status('alice')).failures).toBe(5);
    expect((await app.lockout.status('alice', { scope: 'otp' })).failures).toBe(2);
  });

  test('of 20 redemptions of an unlock token at once, one succeeds', async () => {
    const accounts = fakeAccounts('alice');
    const app = rig({ secret: SECRET, mode: 'disable', accounts });
    const other = app.twin();
    await app.lock('alice');
    const token = await app.lockout.createUnlockToken('ALICE');
    const results = await times(20, (index) => (index % 2 ? app : other).lockout.redeemUnlockToken(token!));
    expect(results.filter(Boolean)).toEqual([{ username: 'alice' }]);
    app.clock.advance(SECOND);
    expect(await app.lock('alice')).toEqual([BAD, BAD, LIMITED]);
    expect(await app.lockout.redeemUnlockToken(token!)).toBeNull();
  });

  test('unlock tokens go out once in 5 minutes, last an hour, and end together', async () => {
    const app = rig({ secret: SECRET, lockFor: '1d' });
    const { createUnlockToken: create, redeemUnlockToken: redeem } = app.lockout;
    expect(await create('alice')).toBeNull();
    await app.lock('alice');
    const first = await create('alice');
    app.clock.advance(5 * MINUTE - 1);
    expect(await create('alice')).toBeNull();
    app.clock.advance(1);
    const second = await create('alice');
    app.clock.advance(HOUR - 5 * MINUTE);
    const third = await create('alice');
    for (const token of [first, `${second}x`, second!.slice(0, -1), '', undefined, {}])
      expect(await redeem(token as any)).toBeNull();
    expect(await redeem(second!)).toEqual({ username: 'alice' });
    await app.lock('alice');
    expect(await redeem(third!)).toBeNull();
  });

  test('an unlock token lifts no ban and no second factor, and is not made for an invented name', async () => {
    const accounts = fakeAccounts('banned', 'byhand', 'timed', 'otp');
    const app = rig({ secret: SECRET, disableAfterLocks: 2, accounts });
    const names = ['banned', 'byhand', 'timed'];
    const tokens = await inTurn(3, (index) =>
      app.lock(names[index]).then(() => app.lockout.createUnlockToken(names[index])),
    );
    await app.lockout.disable('banned');
    await app.lockout.disable('timed', { for: '1d' });
    accounts.row('byhand').enabled = false;
    for (const _ of [1, 2]) {
      await app.lock({ username: 'otp', scope: 'otp' });
      app.clock.advance(6 * MINUTE);
    }
    await app.lock('nobody');
    for (const token of tokens) expect(await app.lockout.redeemUnlockToken(token)).toBeNull();
    for (const name of [...names, 'otp', 'nobody']) expect(await app.lockout.createUnlockToken(name)).toBeNull();
    for (const name of [...names, 'otp']) expect(await app.right(name)).toBe('ACCOUNT_DISABLED');
  });
});

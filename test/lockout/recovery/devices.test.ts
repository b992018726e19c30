import { createLockout, memoryStore } from 'passport-lockout';
import { fetchLockout } from 'passport-lockout/fetch';
import { expect, test } from 'vitest';
import { lockoutInternals } from '../../../src/lockout/internals.js';
import { DAY } from '../../support/clock.js';
import { fakeAccounts, inTurn, rig, SECRET, times, turn, watched } from '../../support/lockout.js';

const devices = { secret: SECRET, trustedDevices: true };
const issue = (app, name, held?) => lockoutInternals(app.lockout).devices.issue(name, held);

test("her token counts behind 31 others and any junk, and a new one keeps another application's", async () => {
  const app = rig(devices);
  const other = app.twin({ secret: 'the secret of another application' });
  const foreign = await times(31, () => other.lockout.issueDeviceToken('alice'));
  const hers = await app.lockout.issueDeviceToken('alice');
  await Promise.all([app.lock('alice'), other.lock('alice')]);
  const held = ['', 'junk; Path=/', ...foreign, ...foreign, hers].join('~');
  expect(await app.right({ username: 'alice', deviceToken: held })).toBe('ok');
  app.clock.advance(1);
  const cookie = await issue(app, 'alice', held);
  const [fresh, ...kept] = cookie.split('~');
  expect([fresh.split('.')[1], kept]).toEqual([hers.split('.')[1], foreign]);
  expect(await other.right({ username: 'alice', deviceToken: cookie })).toBe('ok');
});

test('a cookie holds 32 accounts in under 4 KB, and drops what has expired', async () => {
  const app = rig(devices);
  let cookie = '';
  for (let index = 0; index < 40; index++) {
    await app.lockout.forgetDevices(`user${index}`);
    cookie = await issue(app, `user${index}`, cookie);
  }
  expect(cookie.split('~')).toHaveLength(32);
  expect(cookie.length).toBeLessThan(4000);
  app.clock.advance(180 * DAY);
  expect(await issue(app, 'alice', cookie)).not.toContain('~');
});

test('a token that is renewed in an outage stays trusted, and a forgotten one stays forgotten', async () => {
  const app = rig({ ...devices, store: watched(memoryStore()) });
  const forgotten = await issue(app, 'alice');
  await app.lockout.forgetDevices('alice');
  const trusted = await issue(app, 'alice');
  const cutOff = app.twin({ store: Object.assign(watched(memoryStore()), { down: true }) });
  const renewed = [await issue(cutOff, 'alice', trusted), await issue(cutOff, 'alice', forgotten)];
  await app.lock('alice');
  const codes = await inTurn(2, (index) => app.right({ username: 'alice', deviceToken: renewed[index] }));
  expect(codes).toEqual(['ok', 'RATE_LIMITED']);
});

const capping = () => ({ ...devices, limit: 5, cap: 25, accounts: fakeAccounts('alice') });
const newDevice = async (app) => ({ username: 'alice', deviceToken: await app.lockout.issueDeviceToken('alice') });

test('under a cap, the typos of browsers that never come back do not add up over the years', async () => {
  const app = rig(capping());
  await app.lock('alice');
  for (let browser = 0; browser < 10; browser++, app.clock.advance(182 * DAY)) {
    const device = await newDevice(app);
    await inTurn(2, () => app.wrong(device));
  }
  expect(await app.right(await newDevice(app))).toBe('ok');
});

test('a hoard of tokens gets its tries once, however their ends are spread, and status shows it', async () => {
  const app = rig(capping());
  await app.lock('alice');
  const hoard = await inTurn(17, () => newDevice(app).finally(() => app.clock.advance(10 * DAY)));
  await app.lock(hoard[0]);
  expect((await app.lockout.status('alice')).devicesSpent).toBe('one');
  for (let month = 0; month < 8; month++, app.clock.advance(30 * DAY)) {
    for (const device of hoard) await app.lock(device);
    expect((await app.lockout.status('alice')).devicesSpent).toBe(month < 6 ? 'all' : undefined);
  }
  expect(app.checks).toBe(25);
});

test.each<[object, RegExp]>([
  [{ deviceCookie: 'sid' }, /deviceCookie: the options must be an object/],
  [{ deviceCookie: { nmae: 'a' } }, /unknown option "nmae"/],
  [{ deviceCookie: { name: 'a; Path=/x' } }, /deviceCookie.name must be/],
  [{ deviceCookie: { name: '' } }, /deviceCookie.name must be/],
  [{ deviceCookie: { domain: 'https://shop.example' } }, /no scheme or port/],
  [{ deviceCookie: { domain: 'shop.example:3000' } }, /no scheme or port/],
  [{ deviceCookie: { domain: '*.shop.example' } }, /deviceCookie.domain must be/],
  [{ deviceCookie: { name: '__Host-device', domain: 'shop.example' } }, /browsers drop/],
  [{ links: true }, /links must be "own"/],
  [{ links: 'own', secret: undefined, trustedDevices: false }, /links needs the "secret"/],
])('%j is refused with the cause', (options, message) => {
  expect(() => createLockout({ ...devices, ...options })).toThrow(message);
});

test.each([
  ['passwordChanged', 'a stranger', 1],
  ['forgetDevices', 'a trusted device', 1],
  ['passwordChanged', 'one that needed no slot', 2],
])('%s ends the token of a login that is being checked: %s', async (method, who, count) => {
  const app = rig({ ...devices, limit: 1 });
  const guard = fetchLockout({ lockout: app.lockout });
  const sent = who === 'a trusted device' ? await app.lockout.issueDeviceToken('alice') : 'new';
  let checks = 0;
  const check = async (username) => {
    await turn();
    if (++checks === count) await app.lockout[method]('alice');
    return { username };
  };
  const body = new URLSearchParams({ username: 'alice', password: 'the old one' });
  const request = () => new Request('https://example.com/', { method: 'POST', headers: { 'device-token': sent } });
  const logins = await times(count, () => guard.login(request(), { ip: '192.0.2.1', body }, check));
  const deviceToken = logins.at(-1)!.headers!.get('device-token');
  await app.lock('alice');
  expect([deviceToken, await app.right({ username: 'alice', deviceToken })]).toEqual([
    expect.any(String),
    'RATE_LIMITED',
  ]);
});

test('passwordChanged drops the hashes of wrong passwords, since one may be the new password', async () => {
  const store = watched(memoryStore());
  const app = rig({ ...capping(), ignoreRepeats: true, store });
  await app.wrong({ username: 'alice', password: 'the one that she will choose' });
  app.clock.advance(DAY);
  const stored = () => store.get(lockoutInternals(app.lockout).records.space, 'i:1', app.clock.now());
  expect(await stored()).toContain('repeats');
  await app.lockout.passwordChanged('alice');
  expect(await stored()).not.toContain('repeats');
});

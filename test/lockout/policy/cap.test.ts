import { createLockout, memoryStore } from 'passport-lockout';
import { expect, test } from 'vitest';
import { DAY, HOUR, MINUTE, SECOND } from '../../support/clock.js';
import { onEachStore } from '../../support/each-store.js';
import { errorOf, fakeAccounts, inTurn, rig, SECRET, tally, times, watched } from '../../support/lockout.js';

const LIMITED = 'RATE_LIMITED';
/** With the rig's limit of 3, strangers get 8 and devices 12. */
const capped = (more = {}) => ({
  cap: 20,
  accounts: fakeAccounts('alice'),
  secret: SECRET,
  trustedDevices: true,
  ...more,
});
const onShared = (more = {}) => rig(capped({ store: watched(memoryStore()), ...more }));
const refusalOf = (app, who) => errorOf(app.lockout.attempt(who, () => true));

async function guess(app, who: any = 'alice', hours = 12) {
  const before = app.checks;
  for (let hour = 0; hour < hours; hour++) {
    await times(4, () => app.wrong(who));
    app.clock.advance(HOUR);
  }
  return app.checks - before;
}

onEachStore((make) => {
  test('strangers get cap − 4 × limit checks, and then only an unlock gives more', async () => {
    const app = make(capped());
    const events = [];
    app.lockout.on('capped', (event) => events.push(event));
    const deviceToken = await app.lockout.issueDeviceToken('alice');
    expect(await guess(app, 'alice', 5)).toBe(8);
    expect(events).toEqual([{ username: 'alice', total: 8 }]);
    app.clock.advance(400 * DAY);
    const error = await refusalOf(app, { username: 'alice', deviceToken });
    expect(error).toMatchObject({ code: LIMITED, capped: true });
    expect(error).not.toHaveProperty('retryAfter');
    const status = {
      username: 'alice',
      state: 'locked',
      cause: 'limit',
      failures: 0,
      remaining: 0,
      capped: true,
      total: 8,
    };
    expect(await app.lockout.status('alice')).toEqual(status);
    expect((await app.lockout.list({ state: 'locked' })).items).toEqual([status]);
    await app.lockout.unlock('alice', { automaticOnly: true });
    expect(await guess(app, 'alice', 5)).toBe(8);
  });
});

test.each([
  ['fast', 100, HOUR],
  ['patient', 2, 25 * HOUR],
])(
  'in a year, a %s guesser gets 80 checks and the owner gets in daily, by her browser and by link',
  async (_, burst, pause) => {
    const app = onShared({ limit: 5, cap: 100, perAddress: { limit: 100 } });
    const guesser = app.twin();
    let usual = await app.lockout.issueDeviceToken('alice');
    let [due, address, byLink] = [app.clock.now(), 0, 0];
    for (let day = 0; day < 365; day++) {
      for (const end = app.clock.now() + DAY; app.clock.now() < end; app.clock.advance(day < 2 ? HOUR : 12 * HOUR)) {
        if (app.clock.now() < due) continue;
        due = app.clock.now() + pause;
        const stranger = () => ({ username: 'alice', ip: `2001:db8:${(address++ % 65_536).toString(16)}::1` });
        await times(day < 2 ? burst : 2, () => guesser.wrong(stranger()));
      }
      expect(await app.right({ username: 'alice', deviceToken: usual })).toBe('ok');
      usual = await app.lockout.issueDeviceToken('alice');
      const link = await app.lockout.createUnlockToken('alice');
      const deviceToken = link && (await app.lockout.redeemUnlockToken(link))?.deviceToken;
      if (link) byLink++;
      expect(await app.right({ username: 'alice', deviceToken })).toBe('ok');
    }
    expect(guesser.checks).toBe(80);
    expect(byLink).toBeGreaterThan(300);
  },
);

test('neither a login, nor a link, nor enabled = true gives a stranger anything back', async () => {
  const accounts = fakeAccounts('alice');
  const app = onShared({ accounts, mode: 'disable' });
  const guesser = app.twin();
  await inTurn(2, () => guesser.wrong('alice'));
  await app.right('alice');
  await guesser.lock('alice');
  await app.lockout.redeemUnlockToken((await app.lockout.createUnlockToken('alice'))!);
  app.clock.advance(2 * SECOND);
  await guesser.lock('alice');
  accounts.row('alice').enabled = true;
  app.clock.advance(2 * SECOND);
  expect(await refusalOf(guesser, { username: 'alice' })).toMatchObject({ capped: true });
  expect([guesser.checks, accounts.row('alice').enabled]).toEqual([8, true]);
});

test('the answer that reaches the cap says so, and the one before it has one try left', async () => {
  const app = onShared({ lockFor: 1 });
  const errors = await inTurn(8, () => {
    app.clock.advance(SECOND);
    return errorOf(app.lockout.attempt({ username: 'alice' }, () => false));
  });
  expect(errors.map(({ remaining, capped }) => remaining ?? capped ?? 0)).toEqual([2, 1, 0, 2, 1, 0, 1, true]);
});

test("devices' tries come back only with their own login or a link, and a link then ends stolen cookies", async () => {
  const app = onShared();
  const device = async () => ({ username: 'alice', deviceToken: await app.lockout.issueDeviceToken('alice') });
  const [own, ...stolen] = await inTurn(9, device);
  await guess(app);
  for (const _ of [1, 2, 3, 4, 5, 6, 7]) {
    await inTurn(2, () => app.wrong(own));
    expect(await app.right(own)).toBe('ok');
  }
  const thief = app.twin();
  for (const who of stolen) await guess(thief, who, 30);
  expect(thief.checks).toBe(12);
  expect(await refusalOf(app, own)).toMatchObject({ capped: true });

  const { deviceToken } = (await app.lockout.redeemUnlockToken((await app.lockout.createUnlockToken('alice'))!))!;
  app.clock.advance(2 * SECOND);
  for (const who of stolen) await guess(thief, who, 1);
  expect([thief.checks, await app.right({ username: 'alice', deviceToken })]).toEqual([12, 'ok']);
});

test('a link leaves the other devices alone while they have tries', async () => {
  const app = onShared();
  const deviceToken = await app.lockout.issueDeviceToken('alice');
  await guess(app);
  await app.lockout.redeemUnlockToken((await app.lockout.createUnlockToken('alice'))!);
  expect(await app.right({ username: 'alice', deviceToken })).toBe('ok');
});

test('after three unused links they go out every 30 minutes, so one is always valid', async () => {
  const app = onShared();
  await guess(app);
  const sent = [];
  for (let minute = 0; minute <= 100; minute += 5, app.clock.advance(5 * MINUTE)) {
    if (await app.lockout.createUnlockToken('alice')) sent.push(minute);
  }
  expect(sent).toEqual([0, 5, 10, 40, 70, 100]);
});

test('another scope gets cap wrong answers in a row, which only an administrator lifts', async () => {
  const app = onShared();
  const code = { username: 'alice', scope: 'otp' };
  await guess(app, code, 4);
  expect(await app.right(code)).toBe('ok');
  expect(await guess(app, code)).toBe(20);
  expect(await app.lockout.createUnlockToken('alice')).toBe(null);
  await app.lockout.unlock('alice', { automaticOnly: true });
  expect([await app.right('alice'), await app.right(code)]).toEqual(['ok', LIMITED]);
  await app.lockout.unlock('alice');
  expect(await app.right(code)).toBe('ok');
});

test('an invented name gets the replies of a real one through challenge and cap, and then expires', async () => {
  const app = onShared({ challengeAfter: 2 });
  const kinds = new Set();
  for (let step = 0; step < 40; step++, app.clock.advance(4 * MINUTE)) {
    const [real, invented] = await inTurn(2, (index) =>
      errorOf(
        app.lockout.attempt({ username: index ? 'nobody' : 'alice', challengePassed: step % 3 === 0 }, () => false),
      ),
    );
    expect({ ...invented, message: invented.message }).toEqual({ ...real, message: real.message });
    kinds.add(real.message);
  }
  expect(kinds.size).toBe(4);
  app.clock.advance(30 * DAY);
  expect([await app.wrong('nobody'), await app.wrong('alice')]).toEqual(['BAD_CREDENTIALS', LIMITED]);
});

test('failures from an outage join the total', async () => {
  const inner = memoryStore();
  const app = onShared({ store: watched(inner), lockFor: '1m' });
  const store = watched(inner);
  const cutOff = app.twin({ store });
  await guess(app, 'alice', 1);
  store.down = true;
  await guess(cutOff, 'alice', 1);
  store.down = false;
  await cutOff.right('anyone');
  await cutOff.lockout.close();
  expect(await guess(app)).toBe(2);
});

test('only a record with a total is version 2, and a lockout without cap keeps the total', async () => {
  const store = watched(memoryStore());
  const app = onShared({ store, namespace: 'default' });
  const without = app.twin({ cap: undefined });
  const version = async () => JSON.parse(await store.get('lockout:default:names', 'i:1', app.clock.now()))[0];
  await without.wrong('alice');
  expect(await version()).toBe(1);
  await app.wrong('alice');
  expect(await version()).toBe(2);
  await without.right('alice');
  app.clock.advance(400 * DAY);
  expect(await without.lockout.status('alice')).toMatchObject({ failures: 0, total: 1 });
});

test('rateLimited: false passes a cap, and a flood on a capped name costs a read a second', async () => {
  const store = watched(memoryStore());
  const app = onShared({ store });
  await guess(app);
  expect(await app.right({ username: 'alice', rateLimited: false })).toBe('ok');
  await app.lockout.close();
  store.calls.length = 0;
  app.clock.advance(SECOND);
  expect(tally(await times(2000, () => app.right('alice')))).toEqual({ [LIMITED]: 2000 });
  expect(store.calls).toHaveLength(1);
});

test('a cap in memory, and a capped account without links, are warned of', async () => {
  const [app, linked] = [rig(capped()), onShared()];
  await linked.lockout.createUnlockToken('alice');
  await Promise.all([guess(app), guess(linked)]);
  expect([app.warnings, linked.warnings]).toEqual([['CAP_IN_MEMORY', 'NO_UNLOCK_LINKS'], []]);
});

test.each<[object, RegExp]>([
  [{ cap: 24 }, /at least 5 × limit \(25\)/],
  [{ cap: 100, accounts: undefined }, /cap needs "accounts"/],
  [{ cap: 100, trustedDevices: false }, /cap needs "trustedDevices/],
  [{ cap: 100, challengeAfter: 5 }, /challengeAfter must be a whole number below limit \(5\)/],
  [{ cap: 100, perSite: { limit: 9, exempt: ['office'] } }, /perSite.exempt: "office" is not an IP address/],
  [{ cap: 100, perSite: { limit: 9, dryrun: true } }, /Did you mean "dryRun"/],
])('%j is refused with the cause', (options, message) => {
  expect(() => createLockout(capped(options))).toThrow(message);
});

test('a device that used up its tries gets them back with the right password, and not by enabled = true', async () => {
  const accounts = fakeAccounts('alice');
  const app = onShared({ accounts });
  const device = async () => ({ username: 'alice', deviceToken: await app.lockout.issueDeviceToken('alice') });
  for (const _ of [1, 2, 3, 4]) {
    const who = await device();
    await app.lock(who);
    expect(await app.right(who)).toBe('ok');
  }
  await guess(app);
  const stolen = await device();
  expect(await guess(app, stolen, 1)).toBe(3);
  for (const enabled of [false, true]) {
    accounts.row('alice').enabled = enabled;
    expect(await guess(app, stolen, 1)).toBe(0);
  }
});

test('a cap that an earlier release has reached, and so reported, is not reported again', async () => {
  const store = watched(memoryStore());
  const app = rig(capped({ store, limit: 3, cap: 15 }));
  const events = [];
  app.lockout.on('capped', (event) => events.push(event));
  await inTurn(2, () => app.wrong('alice'));
  // That release adds to the total, and keeps the fields that it does not know.
  const [, space, key] = store.calls.findLast(([method, space]) => method === 'swap' && space.endsWith(':names'));
  const found = await store.get(space, key, app.clock.now());
  const value = found.replace('"total":[', '"total":["earlier",');
  await store.swap(space, key, found, { value, expiresAt: Infinity }, app.clock.now());
  expect([(await app.lockout.status('alice')).capped, events]).toEqual([true, []]);
});

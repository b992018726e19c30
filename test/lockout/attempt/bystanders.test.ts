import { memoryStore } from 'passport-lockout';
import { expect, test } from 'vitest';
import { DAY, HOUR, MINUTE, SECOND } from '../../support/clock.js';
import {
  codeOf,
  deferred,
  fakeAccounts,
  inTurn,
  rig,
  SECRET,
  tally,
  times,
  turn,
  watched,
} from '../../support/lockout.js';

const LIMITED = 'RATE_LIMITED';
const owner = { username: 'alice', ip: '192.0.2.1', password: 'right' };
const stranger = { username: 'alice', ip: '198.51.100.7' };
const devices = { secret: SECRET, trustedDevices: true };
const throwing = (app, who) => codeOf(app.lockout.attempt(who, () => Promise.reject(new Error('threw'))));

test.each([
  ['from one address', () => ({ ...stranger, password: '\0' }), '198.51.100.7'],
  [
    'with passwords that are not text, from any',
    (index) => ({ ...stranger, ip: `198.51.100.${index}`, password: 1 }),
    'malformed',
  ],
])("a stranger's faults %s pause only him, and the status shows it", async (_, who, address) => {
  const app = rig();
  expect(tally(await inTurn(25, (index) => throwing(app, who(index))))).toEqual({ threw: 20, [LIMITED]: 5 });
  for (let round = 0; round < 5; round++) {
    expect(await app.right(owner)).toBe('ok');
    const paused = { address, until: new Date(app.clock.now() + 10 * SECOND) };
    expect((await app.lockout.list()).items).toMatchObject([{ state: 'open', paused }]);
    app.clock.advance(10 * SECOND);
    expect(await inTurn(2, (index) => throwing(app, who(index)))).toEqual(['threw', LIMITED]);
  }
});

test.each([2, 3, 250])(
  'a verify that throws for every wrong password is slowed from %i addresses',
  async (addresses) => {
    const app = rig({ limit: 5 });
    const burst = async () =>
      tally(
        await times(250, (index) =>
          throwing(app, { ...stranger, ip: `198.51.100.${index % addresses}`, password: 'x' }),
        ),
      ).threw;
    expect(await burst()).toBeLessThanOrEqual(40);
    for (let round = 0; round < 3; round++) {
      app.clock.advance(10 * SECOND);
      expect(await burst()).toBeLessThanOrEqual(round === 0 ? 2 : 1);
    }
    expect((await app.lockout.list({ state: 'locked' })).items).toMatchObject([
      { paused: { until: expect.any(Date) } },
    ]);
  },
);

test("the owner's login resets no ladder that a stranger climbed, even in part", async () => {
  const app = rig({ disableAfterLocks: 4 });
  const minutes = await inTurn(4, async (round) => {
    await app.wrong(round === 0 ? stranger : owner);
    await app.lock(round === 1 ? owner : stranger);
    const { until, state } = await app.lockout.status('alice');
    const length = until ? +until - app.clock.now() : 0;
    app.clock.advance(length);
    await app.right(owner);
    return length / MINUTE || state;
  });
  expect(minutes).toEqual([5, 15, 60, 'disabled']);
});

test("a device's login clears its typos from any address", async () => {
  const app = rig({ ...devices, mode: 'disable' });
  const deviceToken = await app.lockout.issueDeviceToken('alice');
  for (let index = 0; index < 10; index += 2) {
    await app.wrong({ username: 'alice', deviceToken, ip: `192.0.2.${index}` });
    expect(await app.right({ username: 'alice', deviceToken, ip: `192.0.2.${index + 1}` })).toBe('ok');
  }
});

test('devices\' tries come back with time even if within is "forever"', async () => {
  const app = rig({ ...devices, within: 'forever' });
  const phone = async () => ({ username: 'alice', deviceToken: await app.lockout.issueDeviceToken('alice') });
  for (let typo = 0; typo < 12; typo++, app.clock.advance(20 * DAY)) {
    const who = await phone();
    await app.wrong(who);
    await app.right(who);
  }
  await app.lock(stranger);
  expect(await app.right(await phone())).toBe('ok');
});

/** Starts attempts whose checks all wait, and lets the first through. */
async function behindOneSlot(app, whos, answer = (_index) => true) {
  await inTurn(2, () => app.wrong(stranger));
  const [first, rest] = [deferred(), deferred()];
  const state: any = { started: 0, release: rest.resolve };
  const check = async () => {
    const index = state.started++;
    await (index === 0 ? first : rest).promise;
    return answer(index);
  };
  state.codes = Promise.all(whos.map((who) => codeOf(app.lockout.attempt(who, check))));
  await turn();
  expect(state.started).toBe(1);
  first.resolve();
  await inTurn(5, turn);
  return state;
}

test.each([{}, { perAddress: { limit: 100 }, perSite: { limit: 200 } }])(
  'once a password has proved right, those that wait with it run side by side (%j)',
  async (options) => {
    const app = rig(options);
    const burst = await behindOneSlot(app, Array(400).fill(owner));
    expect(burst.started).toBe(400);
    burst.release();
    expect(tally(await burst.codes)).toEqual({ ok: 400 });
  },
);

test.each([{ password: 'other' }, { password: undefined }, { ip: '192.0.2.2' }, { username: 'Alice' }])(
  'but not those that differ in %j',
  async (difference) => {
    const burst = await behindOneSlot(rig(), [owner, ...Array(9).fill({ ...owner, ...difference })]);
    expect(burst.started).toBe(2);
    burst.release();
    await burst.codes;
  },
);

test('of those, a wrong answer counts, and a ban during the check holds', async () => {
  const [changed, banned] = [rig(), rig()];
  const wrong = await behindOneSlot(changed, Array(9).fill(owner), (index) => index === 0);
  wrong.release();
  expect(tally(await wrong.codes)).toEqual({ ok: 1, [LIMITED]: 8 });
  expect(await changed.lockout.status('alice')).toMatchObject({ state: 'locked', failures: 3 });
  const right = await behindOneSlot(banned, Array(9).fill(owner));
  await banned.lockout.disable('alice');
  right.release();
  expect(tally(await right.codes)).toEqual({ ok: 1, ACCOUNT_DISABLED: 8 });
});

test.each([{ perAddress: { limit: 10 } }, { perSite: { limit: 10 } }])(
  "nobody waits behind another name's queue (%j)",
  async (options) => {
    const app = rig(options);
    const done = deferred();
    const from = (index) => (index % 2 ? owner.ip : `198.51.100.${index}`);
    const busy = times(100, (index) => app.lockout.attempt({ username: 'api', ip: from(index) }, () => done.promise));
    await turn();
    const colleague = app.right(owner);
    await inTurn(10, turn);
    expect(app.checks).toBe(1);
    done.resolve(true);
    expect([await colleague, (await busy).length]).toEqual(['ok', 100]);
  },
);

test.each([true, false])(
  'a login during an outage clears its typos for good (seen in that process: %s)',
  async (seen) => {
    const inner = memoryStore();
    const store = watched(inner);
    const app = rig({ limit: 5, store });
    const other = app.twin({ store: watched(inner) });
    await inTurn(3, () => (seen ? app : other).wrong(owner));
    await other.wrong(stranger);
    store.down = true;
    expect(await app.right(owner)).toBe('ok');
    store.down = false;
    app.clock.advance(SECOND);
    await app.right('anyone');
    await app.lockout.close();
    await other.wrong(owner);
    expect(await other.lockout.status('alice')).toMatchObject({ failures: 2, remaining: 3 });
  },
);

test('an office that has reached perAddress is listed, can ask for a link, and is lifted; an exempt one never is', async () => {
  const perAddress = { limit: 2, exempt: ['203.0.113.0/24'] };
  const app = rig({ ...devices, accounts: fakeAccounts('alice'), perAddress });
  for (const ip of ['2001:db8::1', '203.0.113.9'])
    await inTurn(2, (index) => app.wrong({ username: `x${ip}${index}`, ip }));
  await app.wrong(stranger);
  const locked = {
    address: '2001:db8::/56',
    state: 'locked',
    failures: 2,
    remaining: 0,
    until: new Date(app.clock.now() + HOUR),
  };
  const open = { address: stranger.ip, state: 'open', failures: 1, remaining: 1 };
  expect(await app.lockout.listAddresses()).toEqual({ items: [locked, open] });
  expect(await app.lockout.listAddresses({ search: '2001:DB8::7' })).toEqual({ items: [locked] });
  expect(await app.lockout.listAddresses({ state: 'open' })).toEqual({ items: [open] });
  expect(await app.lockout.createUnlockToken('alice', { ip: owner.ip })).toBe(null);
  const link = await app.lockout.createUnlockToken('alice', { ip: '2001:db8::2' });
  expect(await app.lockout.redeemUnlockToken(link!)).toEqual({ username: 'alice' });

  expect(await app.right({ ...owner, ip: '2001:db8::2' })).toBe(LIMITED);
  await app.lockout.unlockAddress(locked.address);
  expect(await app.right({ ...owner, ip: '2001:db8::2' })).toBe('ok');
  expect(await codeOf(app.lockout.unlockAddress('192.0.2.0/24'))).toBe('BAD_INPUT');
});

test('at a locked address, devices pass under an alias of the name that they were issued for', async () => {
  const app = rig({ ...devices, accounts: fakeAccounts('alice', 'bob'), perAddress: { limit: 1 } });
  await app.wrong({ username: 'nobody', ip: owner.ip });
  for (const name of ['alice', 'bob']) {
    const deviceToken = await app.lockout.issueDeviceToken(name);
    expect(await app.right({ username: `${name}@example.com`, ip: owner.ip, deviceToken })).toBe('ok');
  }
});

test('a link ends a pause for everyone', async () => {
  const app = rig(devices);
  await inTurn(21, (index) => throwing(app, { ...stranger, ip: `198.51.100.${index}` }));
  await throwing(app, stranger);
  expect(await app.right(owner)).toBe(LIMITED);
  await app.lockout.redeemUnlockToken((await app.lockout.createUnlockToken('alice'))!);
  expect(await app.right(owner)).toBe('ok');
});

import { memoryStore } from 'passport-lockout';
import { expect, it } from 'vitest';
import { DAY } from '../../support/clock.js';
import { site, textOf } from './site.js';

const ip = '203.0.113.9';
const TIMED = { mode: 'timed' };

/** The first panel of the account's page. */
async function answerOf({ get }: any, query = {}) {
  const { text } = await get('account', { name: 'alice', ...query }).expect(200);
  return /<\/h1>\s*(<section.*?<\/section>)/s.exec(text)![1]!;
}

/** Presses a button as a browser would. */
function press({ form }: any, html: string, label: string) {
  const [, action, exact] = html
    .split('<form ')
    .map((one) => new RegExp(`action="\\./([^"]*)".*name="exact" value="([^"]*)".*>${label}</button>`, 's').exec(one))
    .find(Boolean)!;
  return form(action, { exact: textOf(exact!) }).expect(303);
}

async function refusalOf({ lockout }: any, who = {}) {
  let reason: string | undefined;
  lockout.once('refused', (event: any) => (reason = event.reason));
  await lockout.attempt({ username: 'alice', ip, ...who }, () => true).catch(() => {});
  return reason;
}

const fromOthers = async ({ fail }: any) => {
  for (const name of 'abcd') await fail(name, 1);
};
const throwing = (ipOf: (count: number) => string) => async (made: any) => {
  for (let count = 0; count < 25; count++) {
    await made.lockout.attempt({ username: 'alice', ip: ipOf(count) }, () => JSON.parse('{')).catch(() => {});
  }
};

it.each<[string, object, (made: any) => unknown, RegExp, string, object?]>([
  [
    'locked',
    TIMED,
    ({ fail }) => fail('alice'),
    /new browser cannot.*device gets in.*3 wrong passwords locked/,
    'Re-enable',
  ],
  ['locked', { ...TIMED, trustedDevices: false }, ({ fail }) => fail('alice'), /^The owner cannot log in/, 'Re-enable'],
  [
    'locked',
    TIMED,
    ({ fail }) => fail('alice', 3, { scope: 'otp' }),
    /The step "otp" is locked until/,
    'Re-enable',
    { scope: 'otp' },
  ],
  ['disabled', {}, ({ fail }) => fail('alice'), /^Nobody can.*failures have disabled/, 'Re-enable'],
  [
    'disabled',
    {},
    ({ fail }) => fail('alice', 3, { scope: 'otp' }),
    /^Nobody can.*failures have disabled/,
    'Re-enable',
  ],
  [
    'disabled',
    {},
    ({ rows }) => Object.assign(rows[1], { enabled: false }),
    /in the application's database/,
    'Re-enable',
  ],
  [
    'disabled',
    {},
    ({ lockout }) => lockout.disable('alice', { for: '1h' }),
    /banned until 2030-01-01 01:00/,
    'Re-enable',
  ],
  [
    'capped',
    { ...TIMED, cap: 15 },
    ({ fail }) => fail('alice'),
    /given 3 wrong passwords.*Waiting does not/,
    'Re-enable',
  ],
  [
    'challenge',
    { challengeAfter: 1 },
    ({ fail }) => fail('alice', 1),
    /must solve a challenge.*for this name/,
    'Re-enable',
  ],
  ['faults', {}, throwing(() => ip), /paused for the address 203.0.113.9/, 'Re-enable'],
  ['faults', {}, throwing((count) => `192.0.2.${count}`), /cannot log in.*paused for everybody/, 'Re-enable'],
  [
    'sprayed',
    { ...TIMED, cap: 15, perPassword: { limit: 2 }, links: 'own' },
    ({ fail }) => Promise.all([...'ab'].map((name) => fail(name, 1, { password: 'summer' }))),
    /may still be refused.*sprayed 1 common password.*needs an unlock link/,
    'Clear the sprayed passwords',
    { password: 'Summer2031!' },
  ],
  ['allowlist', { allowlistOnly: true }, () => {}, /^Nobody can.*not on the allowlist/, 'Put on the allowlist'],
  ['address', { perAddress: { limit: 4 } }, fromOthers, /locked the address 203.0.113.9 until/, 'Unlock the address'],
  [
    'site',
    { perSite: { limit: 4 } },
    fromOthers,
    /must solve a challenge.*site's budget/,
    'Refill the site&#39;s budget',
  ],
])(
  'names the cause of a refusal as %s under %j, and one click cures it',
  async (reason, lockout, cause, words, cure, who) => {
    const made = await site({ lockout });
    await cause(made);
    expect(await refusalOf(made, who)).toBe(reason);
    const answer = await answerOf(made);
    expect(textOf(answer)).toMatch(words);
    await press(made, answer, cure);
    expect(await refusalOf(made, who)).toBeUndefined();
    expect(textOf(await answerOf(made))).toMatch(/^Nothing here stops a login/);
  },
);

it('says that checks in flight hold every try', async () => {
  const made = await site();
  const ends: ((right: boolean) => void)[] = [];
  const hang = () => new Promise((end) => ends.push(end));
  const hanging = [1, 2, 3].map(() => made.lockout.attempt({ username: 'alice', ip }, hang));
  await expect.poll(() => ends.length).toBe(3);
  expect(textOf(await answerOf(made))).toMatch(/Checks that have not ended hold all its tries/);
  for (const end of ends) end(true);
  await Promise.all(hanging);
});

it('says that the store is down, where that refuses every login', async () => {
  const made = await site({ lockout: { onStoreError: 'deny' } });
  made.outage.on = true;
  await expect(made.lockout.attempt({ username: 'alice' }, () => true)).rejects.toMatchObject({ status: 503 });
  await made.get('account', { name: 'alice' }).expect(503, /The store is unavailable/);
});

it('says that no account has the name', async () => {
  expect(textOf(await answerOf(await site(), { name: 'alcie' }))).toMatch(/^Nobody can.*No account has this name/);
});

it('says that the memory store is full', async () => {
  const store = Object.assign(memoryStore(), { pressure: () => 'refusing' });
  expect(textOf(await answerOf(await site({ lockout: { store } })))).toMatch(/memory store is full/);
});

it('says that a trusted device has no tries left, and lists an account that only devices have failed on', async () => {
  const made = await site({ lockout: TIMED });
  const deviceToken = await made.lockout.issueDeviceToken('alice');
  await made.fail('alice', 1, { deviceToken });
  for (const query of [{}, { search: 'alice' }]) {
    expect((await made.get('api/accounts', query)).body.items).toMatchObject([{ username: 'alice', failures: 1 }]);
  }
  await made.fail('alice', 2, { deviceToken });
  expect(textOf(await answerOf(made))).toMatch(/A trusted device has used up its tries/);
});

it.each(['203.0.113.9', '2001:db8:1:2::9'])("checks the owner's address, %s, for a lock and a ban", async (address) => {
  const made = await site({ lockout: { perAddress: { limit: 1 } } });
  await made.fail('someone', 1, { ip: address });
  expect(textOf(await answerOf(made, { ip: address }))).toMatch(/^A new browser cannot.*have locked the address/);
  expect(textOf(await answerOf(made, { ip: '203.0.113.90' }))).toMatch(/^Nothing here stops/);

  await made.firewall.ban(address, { by: 'root', reason: 'Scans' });
  const answer = await answerOf(made, { ip: address });
  expect(textOf(answer)).toMatch(/^Nobody can.*The firewall bans .*, by root \(“Scans”\)/);
  await press(made, answer, 'Lift the ban');
  expect(await made.firewall.status(address)).toEqual({ banned: false });
  await made.get('account', { name: 'alice', ip: 'home' }).expect(400, /not one IP address/);
});

it("finds the owner's address locked, even where a search of the store would give up", async () => {
  const store = { ...memoryStore(), scan: async () => ({ items: [] }) };
  const made = await site({ store, lockout: { perAddress: { limit: 1 } } });
  await made.fail('someone', 1);
  expect(textOf(await answerOf(made, { ip }))).toMatch(/have locked the address 203.0.113.9/);
});

it('names the list that bans an address from which the name was tried', async () => {
  const made = await site();
  await made.fail('alice', 1);
  await made.firewall.import('203.0.113.0/24', { name: 'feed' });
  expect(textOf(await answerOf(made))).toMatch(/may still be refused.*bans 203.0.113.0\/24 by the list feed/);
});

it('says who banned an account and why, also once the audit log has forgotten', async () => {
  const made = await site();
  await made.api('disable', { name: 'alice', for: '1d', reason: 'Cooling off' });
  await made.api('disable', { name: 'bob', reason: 'Not about alice' });
  expect(textOf(await answerOf(made))).toMatch(/banned until 2030-01-02 00:00:00 UTC, by admin \(“Cooling off”\)/);
  await made.api('disable', { name: 'alice', reason: 'Fraud' });
  made.clock.advance(100 * DAY);
  expect(textOf(await answerOf(made))).toMatch(/until an administrator re-enables it, by admin \(“Fraud”\)/);
});

import { expect, it } from 'vitest';
import { goOn, noticeOf, site } from './site.js';

const marks = (items: any[]) => Object.fromEntries(items.map(({ username, exists }) => [username, exists]));

it('marks the names that have no account, and hides them when asked', async () => {
  const { get, fail } = await site();
  const invented = Array.from({ length: 12 }, (_, index) => `a${index}`);
  for (const name of [...invented, 'bob']) await fail(name);
  expect(marks((await get('api/accounts')).body.items)).toMatchObject({ a0: false, a11: false, bob: true });
  expect(marks((await get('api/accounts', { exists: true, limit: 2 })).body.items)).toEqual({ bob: true });
  expect((await get('api/accounts', { exists: false })).body.items).toHaveLength(12);
  expect((await get('accounts')).text.match(/>no account</g)).toHaveLength(12);
  expect((await get('accounts', { exists: true })).text).not.toMatch(/>no account<|>a0</);
  expect((await get('')).text).toMatch(/>a0<\/a> <span[^>]*>no account</);
});

it('says that it cannot tell without accounts', async () => {
  const { get, fail } = await site({ lockout: { accounts: undefined } });
  await fail('nobody');
  expect((await get('accounts')).text).not.toContain('no account');
  await get('api/accounts', { exists: true })
    .expect(400)
    .expect(/cannot tell/);
  expect((await get('api/overview')).body.shutOut.items).toMatchObject([{ username: 'nobody' }]);
});

it('lists on the overview the accounts that are shut out now', async () => {
  const users = ['admin', 'alice', 'bob', 'carol', ...'defghijklmn'];
  const { get, fail, lockout, clock } = await site({ users, lockout: { mode: undefined, lockFor: '1m' } });
  const shutOut = async () => (await get('api/overview')).body.shutOut;
  await Promise.all([fail('alice'), fail('invented'), fail('carol', 1), lockout.disable('bob')]);
  expect(await shutOut()).toMatchObject({
    items: [
      { username: 'alice', state: 'locked' },
      { username: 'bob', state: 'disabled' },
    ],
    more: false,
  });
  expect((await get('')).text).toMatch(/Shut out now.*alice.*1 minute left.*bob.*by an administrator/s);
  clock.advance(60_000);
  expect((await shutOut()).items).toMatchObject([{ username: 'bob' }]);
  for (const name of 'defghijklmn') await fail(name);
  expect(await shutOut()).toMatchObject({ items: { length: 11 }, more: true });
});

it('still gives the figures of the overview while the accounts database is down', async () => {
  const { get, fail, accounts } = await site();
  await fail('alice');
  accounts.find = accounts.findById = () => Promise.reject(new Error('No route'));
  expect((await get('api/overview')).body).toMatchObject({ accounts: [{ username: 'alice', count: 3 }] });
  await get('')
    .expect(200)
    .expect(/cannot be listed/);
});

it('does not report success for a misspelt name', async () => {
  const { api, audit } = await site();
  const { body } = await api('forget-devices', { name: 'alcie' }).expect(404);
  expect(body).toMatchObject({ code: 'UNKNOWN_ACCOUNT', detail: 'There is no account named alcie.' });
  expect((await api('disallow', { name: 'alcie' })).body.message).toMatch(/check the spelling/);
  expect(await audit()).toEqual([]);
});

it.each<[string, (made: any) => unknown]>([
  ['a ban', ({ lockout }) => lockout.disable('bob')],
  ['failures', ({ fail }) => fail('bob')],
  ['the database', ({ rows }) => Object.assign(rows[2], { enabled: false })],
])('gives no end to an hour-long ban of an account that %s disabled', async (_, disable) => {
  const made = await site();
  await disable(made);
  expect(noticeOf(await made.form('disable', { name: 'bob', for: '1h' }))).toMatch(/disabled already, and stays so/);
  const [entry] = await made.audit({ automatic: false });
  expect([entry.action, entry.by, entry.until]).toEqual(['disable', 'admin', undefined]);
});

it("asks before it shortens an account's ban", async () => {
  const { form, lockout, clock } = await site();
  await lockout.disable('bob', { for: '30d' });
  const asked = await form('disable', { name: 'bob', for: '1m' }).expect(409, /would end sooner/);
  await goOn(form, asked, { confirm: 'true' }).expect(303);
  expect((await lockout.status('bob')).until).toEqual(new Date(clock.now() + 60_000));
});

it('puts the exact name first, once, and gives only its own history', async () => {
  const others = Array.from({ length: 99 }, (_, index) => `${index}alice`);
  const { get, fail, api, audit } = await site({ users: ['admin', ...others, 'alice'] });
  for (const name of others) await fail(name);
  await fail('alice', 1);
  const first = (await get('api/accounts', { search: 'Alice' })).body;
  const second = (await get('api/accounts', { search: 'Alice', cursor: first.next })).body;
  expect(first.items[0]).toMatchObject({ username: 'alice', failures: 1 });
  expect([...first.items, ...second.items].map(({ username }) => username).sort()).toEqual([...others, 'alice'].sort());
  expect((await get('api/accounts', { search: 'alice', state: 'disabled' })).body.items[0].username).not.toBe('alice');

  await api('unlock', { name: 'alice' });
  await api('unlock', { name: '1alice', reason: 'alice' });
  await get('account', { name: 'alice' }).expect(/href=".\/audit\?account=alice">History/);
  expect(await audit({ account: 'ALICE' })).toMatchObject([{ action: 'unlock', target: 'alice' }]);
});

it('lists only the capped accounts when asked, banned ones too', async () => {
  const { get, fail, lockout } = await site({
    users: ['admin', 'alice', 'bob', 'carol'],
    lockout: { mode: 'timed', cap: 15 },
  });
  await Promise.all([fail('alice'), fail('bob'), fail('carol', 3, { scope: 'otp' }), fail('admin', 1)]);
  await lockout.disable('bob');
  expect((await get('api/accounts', { state: 'capped' })).body).toEqual({
    items: ['alice', 'bob'].map((username) => expect.objectContaining({ username })),
  });
  await get('accounts').expect(/<option value="capped">/);
});

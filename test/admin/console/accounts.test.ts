import { expect, it } from 'vitest';
import { site } from './site.js';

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

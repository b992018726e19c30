import { expect, it } from 'vitest';
import { DAY } from '../../support/clock.js';
import { site } from './site.js';

const right = (lockout: any, username: string, ip = '203.0.113.9') => lockout.attempt({ username, ip }, () => true);

it.each([
  ['203.0.113.9', '203.0.113.9'],
  ['2001:db8:1:2::9', '2001:db8:1::/56'],
])('lists and lifts the lock on %s', async (ip, address) => {
  const { get, api, form, fail, audit, lockout } = await site({ lockout: { perAddress: { limit: 4 } } });
  for (const name of 'abcd') await fail(name, 1, { ip });
  await fail('e', 1, { ip: '198.51.100.1' });
  await expect(right(lockout, 'bob', ip)).rejects.toMatchObject({ status: 429 });
  expect((await get('api/address-locks')).body.items).toMatchObject([
    { address, state: 'locked', failures: 4 },
    { address: '198.51.100.1', state: 'open', failures: 1 },
  ]);
  expect((await get('api/address-locks', { search: ip })).body.items).toHaveLength(1);
  expect((await get('')).text).toContain(`Address ${address}`);
  expect((await get('address-locks')).text).toContain(`name="exact" value="address=${encodeURIComponent(address)}&`);

  await form('unlock-address', { address, reason: 'The office' }).expect(303);
  await right(lockout, 'bob', ip);
  expect((await audit())[0]).toMatchObject({ action: 'unlock-address', target: address, reason: 'The office' });
  expect((await api('unlock-address', { address })).body.changed).toBe(false);
  await api('unlock-address', { address: 'the office' })
    .expect(400)
    .expect(/not one IP address/);
});

it('says on the overview whether the site is under a spray, and refills its budget', async () => {
  const { get, api, fail, audit, lockout } = await site({ lockout: { perSite: { limit: 4 } } });
  await fail('a', 1);
  await get('').expect(/No sign of a spray.*1 wrong password within 10 minutes.*limit is 4/);
  await fail('b', 1);
  await get('').expect(/A spray may be starting/);
  for (const name of 'cd') await fail(name, 1);
  await get('').expect(/The site is under a spray.*Refill the budget/s);
  expect((await get('api/overview')).body.site).toMatchObject({ state: 'spent', limit: 4, dryRun: false });
  await expect(right(lockout, 'bob')).rejects.toMatchObject({ challenge: true });

  expect((await api('unlock-site', { reason: 'It is over' })).body.changed).toBe(true);
  await right(lockout, 'bob');
  expect(await audit()).toMatchObject([{ action: 'unlock-site', by: 'admin' }, { action: 'lock-site' }]);
  expect((await api('unlock-site', {})).body.changed).toBe(false);
});

it('says when perSite is a dry run, or is off', async () => {
  const dry = await site({ lockout: { perSite: { limit: 1, dryRun: true } } });
  await dry.fail('a', 1);
  await dry.get('').expect(/under a spray.*nobody is held back/s);
  const { get, api } = await site();
  await get('').expect(/perSite is off/);
  await api('unlock-site', {})
    .expect(404)
    .expect(/NO_SITE_BUDGET/);
});

it("shows an account's total and its cap, and lifts both", async () => {
  const { get, api, fail, clock, lockout } = await site({ lockout: { mode: 'timed', cap: 16 } });
  for (const name of ['alice', 'bob']) await fail(name, 2);
  clock.advance(2 * DAY);
  await fail('alice', 2);
  expect((await get('api/account', { name: 'alice' })).body).toMatchObject({ capped: true, total: 4, totalAllowed: 4 });
  for (const page of ['', 'accounts', 'account?name=alice']) await get(page).expect(/>capped</);
  await get('account?name=alice').expect(/have given 4 wrong passwords/);
  await get('account?name=bob').expect(/have given 2 of the 4 wrong.*Re-enable/s);

  expect((await api('unlock', { name: ['alice', 'bob'] })).body.message).toBe('Re-enabled 2 accounts.');
  await right(lockout, 'alice');
  expect((await lockout.status('bob')).total).toBeUndefined();
});

it.each([
  ['the address 192.0.2.1', () => '192.0.2.1', 'open'],
  ['everybody', (count: number) => `192.0.2.${count}`, 'locked'],
])('shows a pause for %s, and lifts it', async (whom, ip, state) => {
  const { get, api, lockout } = await site();
  for (let count = 0; count < 25; count++) {
    await lockout.attempt({ username: 'alice', ip: ip(count) }, () => JSON.parse('{')).catch(() => {});
  }
  expect((await get('account?name=alice')).text).toContain(`logins are paused for ${whom} until`);
  expect((await get('api/accounts', { state })).body.items).toMatchObject([{ username: 'alice', paused: {} }]);
  await get('accounts').expect(/>paused</);
  expect((await api('unlock', { name: 'alice' })).body.message).toBe('Re-enabled alice.');
  await right(lockout, 'alice', '192.0.2.1');
});

it("shows a name's failures under spellings that share its count", async () => {
  const { get, fail } = await site({ lockout: { accounts: undefined } });
  for (const name of ['álice', 'alíce', 'alice']) await fail(name, 1);
  for (const name of ['alice', 'álice']) {
    expect((await get('api/account', { name })).body).toMatchObject({
      state: 'disabled',
      recentFailures: Array(3).fill({ address: '203.0.113.9' }),
    });
  }
});

it("goes on counting past the site's limit, over all processes, and counts refusals", async () => {
  const perSite = { limit: 4 };
  const { get, fail, store } = await site({ lockout: { perSite } });
  const other = await site({ lockout: { perSite, store } });
  for (const name of 'abcd') await fail(name, 1);
  for (const name of 'efg') await other.fail(name, 1, { challengePassed: true });
  await fail('h', 5);
  await other.lockout.close();
  expect((await get('api/overview')).body).toMatchObject({
    site: { failures: 7, refusals: 5 },
    totals: { failures: 7, refusals: 5 },
  });
  await get('').expect(/have given 3 more, and were refused 5 times.*Refused logins<\/h2>\s*<p><strong>5</s);
});

it('counts sprayed words on the overview, shows none, and clears them', async () => {
  const options = { cap: 100, perSite: { limit: 200 }, perPassword: { limit: 2 }, links: 'own' };
  const { get, api, fail, audit, lockout } = await site({ lockout: options });
  await get('').expect(/No common password is sprayed/);
  for (const password of ['summer', 'dragon'])
    for (const name of 'ab') await fail(name + password.length + password[0], 1, { password });
  const { text } = await get('').expect(/Few failures just now.*2 common passwords are sprayed.*Clear them all/s);
  const { body } = await get('api/overview');
  expect(body.passwords).toMatchObject({ sprayedWords: 2, dryRun: false });
  expect(text + JSON.stringify([body, await audit()])).not.toMatch(/summer|dragon/);
  await get('policy').expect(/each common password on 2 names in 365 days/);

  expect((await api('unlock-passwords', { reason: 'A test' })).body.cleared).toBe(2);
  expect(await lockout.isSprayed('summer')).toBe(false);
  expect(await audit()).toMatchObject([{ action: 'unlock-passwords', by: 'admin' }, { action: 'lock-passwords' }]);
});

it('says when perPassword lacks links, or is off', async () => {
  await (await site({ lockout: { cap: 100, perPassword: {} } })).get('').expect(/offers no unlock links/);
  const { get, api } = await site();
  await get('policy').expect(/commonest passwords on every account, since perPassword is off/);
  await api('unlock-passwords', {}).expect(404, /NO_PASSWORD_BUDGET/);
});

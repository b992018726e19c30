import { expect, it } from 'vitest';
import { slow } from '../../support/slow.js';
import { project } from './project.js';

it("shows and lifts an address's lock and the site's budget", async () => {
  slow();
  const { cli, fail, lockout } = await project({}, { perAddress: { limit: 4 }, perSite: { limit: 5 } });
  for (const name of 'abcd') await fail(name, 1);
  await fail('e', 1, { ip: '198.51.100.1' });
  expect((await cli('address-locks', '--state', 'locked')).out).toMatch(
    /^ADDRESS.*\n203.0.113.9 +locked +4 +2030.*\n$/,
  );
  expect((await cli('site')).out).toMatch(/^The site is under a spray.\n.*gave 5 wrong passwords.*Until 2030/);
  expect((await cli('unlock-address', '203.0.113.9')).out).toBe('Unlocked 203.0.113.9.\n');
  expect((await cli('unlock-site')).out).toMatch(/whole again/);
  expect((await lockout.listAddresses({ state: 'locked' })).items).toEqual([]);
  expect(JSON.parse((await cli('site', '--json')).out)).toMatchObject({ state: 'open', failures: 0, limit: 5 });
});

it('shows a capped account with its total, and a pause, and lifts them', async () => {
  slow();
  const find = async (username: string) => ({ id: username, username });
  const options = { mode: 'timed', cap: 15, trustedDevices: true, accounts: { find, findById: find } };
  const { cli, fail, lockout } = await project({}, options);
  await fail('alice', 3);
  for (let count = 0; count < 20; count++) {
    await lockout.attempt({ username: 'bob', ip: '192.0.2.1' }, () => JSON.parse('{')).catch(() => {});
  }
  expect((await cli('status', 'alice')).out).toMatch(/^alice: locked to strangers.* cap \(3 wrong in all\)\n/);
  expect((await cli('status', 'bob')).out).toMatch(/paused for the address 192.0.2.1 until/);
  expect((await cli('list')).out).toMatch(/alice +locked +cap .*\nbob .*\(paused\)/);
  expect((await cli('unlock', 'alice', 'bob')).out).toBe('Re-enabled 2 accounts.\n');
  expect((await lockout.list()).items).toEqual([]);
});

it('says why an open account cannot log in, with a cure that a shell can run', async () => {
  const { cli, shell, fail, lockout, clock } = await project({}, { perAddress: { limit: 2 }, challengeAfter: 1 });
  const name = "-o'hara $(id)";
  for (const one of [name, 'other']) await fail(one, 1);
  const { out } = await cli('status', '--ip', '203.0.113.9', '--', name);
  expect(out).toMatch(
    /\nThe owner cannot log in.*\n- Failed logins have locked the address.*\n.*\n- A challenge is due/,
  );
  const cures = [...out.matchAll(/To lift it: passport-lockout (.*)/g)].map(([, line]) => `cli ${line}`);
  expect(await shell(cures.join(' && '))).toMatchObject({ code: 0 });
  clock.advance(2000);
  expect(await lockout.attempt({ username: name, ip: '203.0.113.9' }, () => true)).toBe(true);
});

it('counts sprayed words, explains the budget, and clears them', async () => {
  const find = async (username: string) => ({ id: username, username });
  const options = { cap: 15, trustedDevices: true, accounts: { find, findById: find }, perPassword: { limit: 1 } };
  const { cli, fail, clock, lockout } = await project({}, options);
  await fail('alice', 1, { password: 'summer' });
  expect((await cli('passwords')).out).toMatch(/^1 common password is sprayed/);
  expect((await cli('explain')).out).toMatch(/\nA sprayer can try each common password on 1 name in 365 days/);
  expect((await cli('unlock-passwords')).out).toMatch(/^Cleared 1 sprayed password/);
  clock.advance(1000);
  expect(await lockout.isSprayed('summer')).toBe(false);
});

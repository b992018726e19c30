import { createLockout, memoryStore } from 'passport-lockout';
import { describe, expect, it, onTestFinished } from 'vitest';
import { internalsOf } from '../../../src/firewall/internals.js';
import { HOUR, testClock } from '../../support/clock.js';
import { backends } from '../../support/stores.js';
import { open, site, TRAP } from '../site.js';

it.each(backends)('unban lifts the bans inside a range only when asked, on $name', async (backend) => {
  const { store, close } = await backend.open();
  onTestFinished(close);
  const { firewall, status } = await site({
    config: { rules: [{ ...TRAP, limit: 1, when: { path: 'trap' } }] },
    store,
  });
  const outside = ['192.0.0.0/8', '192.0.20.1', '2001:db9::1'];
  await firewall.import([...outside.slice(1), '192.0.2.1', '192.0.2.16/28', '2001:db8:1::1'].join('\n'));
  for (const ip of ['192.0.2.200', '2001:db8:2::1']) for (const _ of [1, 2]) await status('/trap', { ip });
  await firewall.ban(outside[0]!);
  await firewall.unban('192.0.2.0/24');
  expect(await internalsOf(firewall).countInside('192.0.2.0/24')).toBe(3);
  for (const range of ['192.0.2.0-192.0.2.250', '2001:db8::/32']) await firewall.unban(range, { inside: true });
  expect((await firewall.list()).items.map(({ target }) => target).sort()).toEqual(outside);
  await firewall.unban(outside[0]!);
  expect([await status('/', { ip: '192.0.2.17' }), await status('/trap', { ip: '192.0.2.200' })]).toEqual([200, 200]);
});

describe('clients of a NAT64 gateway', () => {
  const [one, another] = ['64:ff9b::192.0.2.1', '64:ff9b::198.51.100.7'];

  it('are each their IPv4 address, to rules, bans and lists', async () => {
    const { firewall, status, events } = await site({ config: { rules: [{ ...TRAP, when: { path: 'trap' } }] } });
    const statuses = () => Promise.all([one, '192.0.2.1', another].map((ip) => status('/', { ip })));
    await status('/trap', { ip: one });
    expect([await statuses(), events.banned![0].target]).toEqual([[429, 429, 200], '192.0.2.1']);
    for (const target of ['192.0.2.1', one]) {
      await firewall.ban(target);
      expect(await statuses()).toEqual([403, 403, 200]);
      expect(await firewall.status(one)).toMatchObject({ target: '192.0.2.1' });
      await firewall.unban(one);
      expect(await statuses()).toEqual([200, 200, 200]);
    }
    await firewall.import('198.51.100.0/24', { name: 'feed' });
    expect(await statuses()).toEqual([200, 200, 403]);
  });

  it('each have a budget of their own in the lockout', async () => {
    const lockout = createLockout({ perAddress: { limit: 1 } });
    const attempt = (ip: string, right: boolean) =>
      lockout
        .attempt({ username: ip, ip }, () => right)
        .then(
          () => 'in',
          ({ code }) => code,
        );
    await attempt(one, false);
    expect([await attempt(another, true), await attempt('192.0.2.1', true)]).toEqual(['in', 'RATE_LIMITED']);
  });

  it('still meet conditions that name the gateway, which other IPv4 clients do not', async () => {
    const { status } = await site({ config: { rules: [{ ...TRAP, when: { ip: '64:ff9b::/96' } }] } });
    expect([await status('/', { ip: one }), await status('/', { ip: '203.0.113.1' })]).toEqual([429, 200]);
  });

  it.each([
    ['bans', '64:ff9b::c000:201', [403, 200, 200]],
    ['bans', '64:ff9b::/96', [403, 403, 200]],
    ['auto', '64:ff9b::/56', [403, 403, 200]],
  ])('stay under what was stored in %s as %s, until it is lifted', async (space, key, expected) => {
    const store = memoryStore();
    const times = { since: testClock().now(), until: testClock().now() + HOUR };
    const value = space === 'bans' ? times : { bans: [{ rule: 'r', ...times, level: 1, status: 403 }] };
    const hold = { kind: space === 'bans' ? 'ban' : 'lock', until: times.until } as const;
    const entry = { value: JSON.stringify({ v: 1, ...value }), expiresAt: times.until, hold };
    await store.putMany(`firewall:default:${space}`, [{ key, entry }], times.since);
    const { firewall, status } = await site({ config: {}, store });
    expect(await Promise.all([one, another, '203.0.113.1'].map((ip) => status('/', { ip })))).toEqual(expected);
    expect(await open({ config: {}, store }).firewall.status(one)).toMatchObject({ banned: true, target: key });
    await firewall.unban(key);
    expect(await status('/', { ip: one })).toBe(200);
  });
});

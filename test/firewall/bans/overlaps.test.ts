import { expect, it } from 'vitest';
import { internalsOf } from '../../../src/firewall/internals.js';
import { open, site } from '../site.js';

it('finds every ban and every entry of a list that overlaps a range, the covering ones first', async () => {
  const rules = [{ id: 'trap', when: { path: '^/trap' }, limit: 0, within: '1m', banFor: '1h' }];
  const { firewall, status } = await site({ config: { rules } });
  await status('/trap', { ip: '192.0.2.9' });
  for (const range of ['192.0.2.0/24', '192.0.2.64/26', '192.0.2.200']) await firewall.ban(range);
  await firewall.import('192.0.1.255\n192.0.2.0\n192.0.2.127\n192.0.2.128\n2001:db8::1', { name: 'hosts' });
  await firewall.import('192.0.0.0/16', { name: 'wide' });
  const overlapping = async (range: string) => {
    const found: string[] = [];
    for await (const ban of internalsOf(firewall).overlapping(range)) {
      found.push(`${ban.list ?? ban.rule ?? 'manual'} ${ban.target}`);
    }
    return found;
  };
  expect(await overlapping('192.0.2.0/25')).toEqual([
    'manual 192.0.2.0/24',
    'wide 192.0.0.0/16',
    'manual 192.0.2.64/26',
    'trap 192.0.2.9',
    'hosts 192.0.2.0',
    'hosts 192.0.2.127',
  ]);
  expect(await overlapping('192.0.2.8-192.0.2.10')).toEqual([
    'manual 192.0.2.0/24',
    'wide 192.0.0.0/16',
    'trap 192.0.2.9',
  ]);
  expect(await overlapping('64:ff9b::c000:1ff')).toEqual(['hosts 192.0.1.255', 'wide 192.0.0.0/16']);
  expect(await overlapping('2001:db8::/32')).toEqual(['hosts 2001:db8::1']);
  expect(await overlapping('198.51.100.0/24')).toEqual([]);
});

it('tells which manual bans a new one would replace', async () => {
  const { firewall } = open({ config: {} });
  await firewall.ban('192.0.2.0/24', { reason: 'Spam' });
  const { replacedBy } = internalsOf(firewall);
  expect(await replacedBy('192.0.2.0-192.0.3.0')).toMatchObject([{ target: '192.0.2.0/24', reason: 'Spam' }]);
  expect(await replacedBy('192.0.2.0/25')).toEqual([]);
});

it('counts what an import adds in the totals, and nothing for a dry run or a repeat', async () => {
  const { firewall, clock } = open({ config: {} });
  for (const dryRun of [true, false, false]) {
    await firewall.import('192.0.2.1\n192.0.2.2', { dryRun });
    await firewall.import('192.0.2.3\n192.0.2.4\n192.0.2.5', { name: 'feed', dryRun });
  }
  const { hours } = await internalsOf(firewall).activity.report(clock.now());
  expect(hours.at(-1)!.totals).toEqual({ bans: 5 });
});

import { expect, it } from 'vitest';
import { slow } from '../../support/slow.js';
import { project } from './project.js';

it('imports, shows and removes a named list', async () => {
  slow();
  const { cli, shell, firewall } = await project({ 'feed.csv': 'ip;why\n10.0.0.0/8;bogon\n192.0.2.1;scan\n' });
  expect((await cli('import', 'feed.csv', '--dry-run')).out).toMatch(
    /^Would ban 2 .*Format: table\. Loopback or private/,
  );
  expect((await cli('import', 'feed.csv', '--name', 'feed', '--by', 'cron')).out).toMatch(/1 added, .*1 spared/);
  expect(await shell('cli import - --name feed < /dev/null')).toMatchObject({
    code: 1,
    err: expect.stringContaining('is empty'),
  });
  expect((await cli('lists')).out).toMatch(/\nfeed +1 +2030-01-01 00:00:00 UTC +forever +cron/);
  expect((await cli('remove-list', 'feed')).out).toBe('Removed the list feed.\n');
  expect(await cli('remove-list', 'feed')).toMatchObject({ code: 1, err: expect.stringContaining('no list named') });
  expect([await firewall.lists(), await firewall.export('ipv4')]).toEqual([[], '']);
});

it('unbans inside a range, and warns of a slip in a rule file', async () => {
  const { cli, firewall } = await project({ 'rules.yaml': 'rules:\n  - { id: a, limit: 1, within: 60, banFor: 1m }' });
  await firewall.ban('192.0.2.1');
  expect((await cli('unban', '192.0.2.0/24', '--inside')).out).toBe('Lifted 1 ban on and within 192.0.2.0/24.\n');
  expect((await cli('check', 'rules.yaml')).out).toContain('Warning: rules.yaml, line 2: rules[0].within is 60 milli');
});

it('asks for --column, takes it, and says what it left out', async () => {
  const { cli, firewall } = await project({ 'log.csv': 'source,target\n192.0.2.1,192.0.2.2\n# was 192.0.2.3\n' });
  expect(await cli('import', 'log.csv')).toMatchObject({ code: 1, err: expect.stringMatching(/Line 2.*as --column/) });
  expect((await cli('import', 'log.csv', '--column', '2')).out).toMatch(/Left out 1 line with an address in a comment/);
  expect(await firewall.export('ipv4')).toBe('192.0.2.2\n');
});

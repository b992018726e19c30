import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { memoryStore } from 'passport-lockout';
import { createFirewall } from 'passport-lockout/firewall';
import { expect, onTestFinished, test } from 'vitest';

/** Every record that the first release with named lists wrote for three of them. The file is never rewritten. */
const records = JSON.parse(readFileSync(join(__dirname, 'fixtures/lists-v1/records.json'), 'utf8'));

test('named lists in format 1', async () => {
  const [store, since] = [memoryStore(), new Date('2030-01-01')];
  for (const { space, key, value } of records) {
    const entry = { value, expiresAt: Infinity, hold: { kind: 'ban' as const, until: Infinity } };
    await store.putMany(space, [{ key, entry }], +since);
  }
  const firewall = createFirewall({ config: {}, store, now: () => +since });
  onTestFinished(() => firewall.close());
  expect(await firewall.lists()).toEqual([
    { name: 'feed', size: 3, since, by: 'root', reason: 'A sample' },
    { name: 'timed', size: 1, since, until: new Date('2030-01-02') },
  ]);
  expect(await firewall.export('ipv4')).toBe('192.0.2.2\n198.51.100.0/24\n203.0.113.1\n');
  expect(await firewall.status('2001:db8::1')).toMatchObject({ list: 'feed', target: '2001:db8::/32' });
  expect(await firewall.import('192.0.2.2', { name: 'feed' })).toMatchObject({ skipped: 1, removed: 2 });
});

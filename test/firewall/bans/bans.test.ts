import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { memoryStore } from 'passport-lockout';
import { describe, expect, it, onTestFinished } from 'vitest';
import { ban } from '../../../src/admin/operations/bans.js';
import { Services } from '../../../src/admin/operations/services.js';
import { internalsOf } from '../../../src/firewall/internals.js';
import { AuditLog } from '../../../src/sync/audit-log.js';
import { DAY, HOUR } from '../../support/clock.js';
import { backends } from '../../support/stores.js';
import { open, SAVED_AS, site, TRAP } from '../site.js';

describe.each(backends)('bans on $name', (backend) => {
  const start = async (config = {}) => {
    const { store, close } = await backend.open();
    onTestFinished(close);
    return { ...(await site({ config, store })), store };
  };

  it('bans addresses and ranges, for a time or for good', async () => {
    const { firewall, get, status, clock } = await start();
    await firewall.ban('192.0.2.0/24', { for: '1h', by: 'ann', reason: 'Scans' });
    await firewall.ban('::ffff:192.0.2.7', { for: '30d' });
    await firewall.ban('2001:db8::1-2001:db8::6');
    expect(await get('/', { ip: '192.0.2.1' })).toMatchObject({ status: 403, headers: { 'retry-after': '3600' } });
    const times = { since: new Date(clock.now()), until: new Date(clock.now() + HOUR) };
    const note = { by: 'ann', reason: 'Scans' };
    expect(await firewall.status('192.0.2.1')).toEqual({
      banned: true,
      target: '192.0.2.0/24',
      automatic: false,
      ...note,
      ...times,
    });
    expect(await firewall.status('192.0.2.7')).toMatchObject({ until: new Date(clock.now() + 30 * DAY) });
    expect(await firewall.status('2001:db8::5')).toMatchObject({ banned: true });

    clock.advance(HOUR);
    const each = () =>
      Promise.all(['192.0.2.1', '192.0.2.7', '2001:db8::6', '2001:db8::7'].map((ip) => status('/', { ip })));
    expect(await each()).toEqual([200, 403, 403, 200]);
    expect(await firewall.status('192.0.2.1')).toEqual({ banned: false });
    await firewall.unban('192.0.2.7');
    await firewall.unban('2001:db8::1-2001:db8::6');
    expect([await each(), await firewall.list()]).toEqual([[200, 200, 200, 200], { items: [] }]);
  });

  it('lists, searches, audits and unbans both kinds', async () => {
    const { firewall, status, statuses } = await start({ rules: [{ ...TRAP, limit: 1 }] });
    await statuses(2, '/', { ip: '2001:db8::1' });
    await firewall.import('192.0.2.1\n192.0.2.2\n192.0.2.3', { by: 'ann', reason: 'Bad List' });
    const targets = async (query = {}) => {
      const found: string[] = [];
      let cursor: string | undefined;
      do {
        const { items, next } = await firewall.list({ ...query, limit: 2, cursor });
        found.push(...items.map(({ target }) => target));
        cursor = next;
      } while (cursor);
      return found.sort();
    };
    expect(await targets()).toEqual(['192.0.2.1', '192.0.2.2', '192.0.2.3', '2001:db8::/56']);
    expect(await targets({ search: 'bad LIST' })).toEqual(await targets({ automatic: false }));
    expect([await targets({ search: 'trap' }), await targets({ search: '2.2' })]).toEqual([
      ['2001:db8::/56'],
      ['192.0.2.2'],
    ]);
    expect(await firewall.status('2001:db8::99')).toMatchObject({ banned: true, rule: 'trap' });

    await firewall.unban('2001:db8::99', { by: 'bob' });
    expect(await status('/', { ip: '2001:db8::1' })).toBe(200);
    const { audit, activity, now } = internalsOf(firewall);
    const log = async () =>
      (await AuditLog.list([audit])).items.map(({ action, by, automatic }) => [action, by, automatic]).sort();
    await expect.poll(log).toEqual([
      ['ban', undefined, true],
      ['import', 'ann', false],
      ['unban', 'bob', false],
    ]);
    const { hours, tops } = await activity.report(now());
    expect([hours.at(-1)?.totals, tops.clients]).toEqual([{ bans: 4 }, [{ item: '2001:db8::/56', count: 3 }]]);
  });

  it('keeps bans through a restart, within their namespace', async () => {
    const config = { rules: [{ ...TRAP, when: { path: 'trap' } }] };
    const { firewall, status, store } = await start(config);
    await firewall.ban('192.0.2.0/24');
    await status('/trap');
    await firewall.close();
    for (const [namespace, expected] of [
      ['default', [403, 429]],
      ['other', [200, 200]],
    ] as const) {
      const again = await site({ config, store, namespace });
      expect([await again.status('/', { ip: '192.0.2.1' }), await again.status()]).toEqual(expected);
    }
  });
});

it('refuses bad arguments with BAD_INPUT, and bans nothing', async () => {
  const { firewall } = open({ config: {} });
  const calls = [
    () => firewall.ban('example.com'),
    () => firewall.ban(undefined as any),
    () => firewall.ban('192.0.2.1', { for: 'soon' }),
    () => firewall.ban('192.0.2.1', { duration: '1h' } as any),
    () => firewall.ban('192.0.2.1', { reason: 'x'.repeat(1001) }),
    () => firewall.unban('session:x'),
    () => firewall.status('192.0.2.0/24'),
    () => firewall.list({ cursor: 'junk' }),
    () => firewall.export('toString' as any),
    () => firewall.import(7 as any),
  ];
  for (const call of calls) await expect(call()).rejects.toMatchObject({ code: 'BAD_INPUT' });
  expect(await firewall.list()).toEqual({ items: [] });
});

it('opens records of format 1, and neither loads nor overwrites a newer one', async () => {
  const store = memoryStore();
  const record = (key: string, kind: 'ban' | 'lock', value: string) => [
    { key, entry: { value, expiresAt: Infinity, hold: { kind, until: Infinity } } },
  ];
  const auto = '{"v":1,"bans":[{"rule":"old","since":1,"until":null,"level":2,"status":429}]}';
  await store.putMany(
    'firewall:default:bans',
    record('192.0.2.0/24', 'ban', '{"v":1,"by":"ann","since":1,"until":null}'),
    0,
  );
  await store.putMany(
    'firewall:default:auto',
    [...record('127.0.0.1', 'lock', '{"v":2}'), ...record('2001:db8::/56', 'lock', auto)],
    0,
  );
  const { status, warnings, firewall } = await site({
    config: { rules: [{ ...TRAP, when: { path: 'trap' } }] },
    store,
  });
  expect([await status('/', { ip: '192.0.2.1' }), await status('/', { ip: '2001:db8::1' }), await status()]).toEqual([
    403, 429, 200,
  ]);
  expect([await status('/trap'), warnings]).toEqual([429, ['FIREWALL_BAN_UNREADABLE']]);
  await firewall.close();
  expect(await store.get('firewall:default:auto', '127.0.0.1', 0)).toBe('{"v":2}');
});

it('tells the console whether a ban would cover a request', async () => {
  const { firewall } = open({ config: {} });
  const { addressOf } = internalsOf(firewall);
  const covers = (range: string, client: any) =>
    ban(new Services('test', { firewall }), range, { by: 'ann', caller: { address: () => addressOf(client) } }).then(
      () => false,
      (error) => error.message.includes('your own address'),
    );
  const req: any = { headers: {}, socket: { remoteAddress: '::ffff:192.0.2.7' } };
  const covered = await Promise.all(['192.0.2.0/29', '192.0.2.0/30', '::/0'].map((range) => covers(range, req)));
  expect([addressOf(req), ...covered]).toEqual(['192.0.2.7', true, false, false]);
  const callers = ['64:ff9b::c000:207', '2001:DB8::1', 'unknown'];
  expect(callers.map(addressOf)).toEqual(['64:ff9b::c000:207', '2001:db8::1', undefined]);
  expect(await Promise.all(callers.map((caller) => covers('192.0.2.0/29', caller)))).toEqual([true, false, false]);
});

describe('import', () => {
  const list = readFileSync(join(__dirname, '../fixtures/addresses.txt'), 'utf8');
  const imported = async (text: string | Buffer) => {
    const { firewall } = open({ config: {} });
    await firewall.import(text);
    return (await firewall.export('ipv4')) + (await firewall.export('ipv6'));
  };

  it.each(
    Object.entries({
      ...SAVED_AS,
      capitals: (text: string) => text.toUpperCase(),
      'a comment in Latin-1': (text: string) => Buffer.from(text, 'latin1'),
      'repeats and tabs': (text: string) => text + text.replace(/^| /gm, '\t'),
    }),
  )('reads a list with %s', async (_, save) => {
    expect(await imported(save(list))).toBe(
      '192.0.2.1\n198.51.100.0/24\n203.0.113.8/30\n2001:db8::1\n2001:db8:a00::/40\n',
    );
  });

  it('gives the same bans however a list is dressed up', async () => {
    const blank = fc.constantFrom('', ' ', '\t', '\u00a0');
    const end = fc.constantFrom('\n', '\r\n', '\n\n', ' # 192.0.2.1\n', '; é\r\n', ' // x\n');
    const lines = fc.array(fc.tuple(blank, fc.oneof(fc.ipV4(), fc.ipV6()), blank, end), { minLength: 1 });
    const same = fc.asyncProperty(lines, fc.constantFrom(...Object.values(SAVED_AS)), async (parts, save) => {
      const clean = parts.map(([, address]) => address).join('\n');
      expect(await imported(save(`# list\n${parts.flat().join('')}`))).toBe(await imported(clean));
    });
    await fc.assert(same, { seed: 5, numRuns: 60 });
  });

  it.each([
    ['192.0.2.1\n\n192.0.2.x', /^Line 3: "192.0.2.x" is not an IP address/],
    ['192.0.2.1\n192.0.2.2;192.0.2.3', /^Line 2: .*a line of its own/],
    ['192.0.2.1\n192.0.2.2 192.0.2.3', /^Line 2: /],
    ['1.1.1.1\n'.repeat(1_000_001), /more than 1,000,000/],
  ])('refuses a bad list whole (%#)', async (text, cause) => {
    const { firewall } = open({ config: {} });
    await expect(firewall.import(text)).rejects.toThrow(cause);
    expect(await firewall.list()).toEqual({ items: [] });
  });

  it('shortens no ban, and reports progress', async () => {
    const { firewall } = open({ config: {} });
    await firewall.ban('198.18.0.0', { reason: 'Mine' });
    const many = Array.from({ length: 1501 }, (_, index) => `198.18.${index >> 8}.${index & 255}`).join('\n');
    const progress: number[][] = [];
    const result = await internalsOf(firewall).import(many, { for: '1h' }, (...step) => progress.push(step));
    expect([result, progress]).toEqual([
      { added: 1500, skipped: 1 },
      [
        [1000, 1500],
        [1500, 1500],
      ],
    ]);
    expect(await firewall.status('198.18.0.0')).toMatchObject({ reason: 'Mine' });
    expect((await firewall.stats()).bans).toEqual({ manual: 1501, automatic: 0 });
  });
});

it.each([{ search: 5 }, null, { cursor: 5 }, { automatic: 'no' }, { serach: 'a' }])(
  'refuses list(%j)',
  async (query) => {
    await expect(open({ config: {} }).firewall.list(query as any)).rejects.toMatchObject({ code: 'BAD_INPUT' });
  },
);

it('imports a list with a long run of line separators', async () => {
  const list = `${'\u2028'.repeat(500_000)}\n192.0.2.1`;
  expect(await open({ config: {} }).firewall.import(list)).toEqual({ added: 1, skipped: 0 });
});

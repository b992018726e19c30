import { memoryStore } from 'passport-lockout';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { internalsOf } from '../../../src/firewall/internals.js';
import { AuditLog } from '../../../src/sync/audit-log.js';
import { DAY } from '../../support/clock.js';
import { backends, driverBackends } from '../../support/stores.js';
import { open, sendRaw, site } from '../site.js';

const name = 'feed';
/** Long enough for two parts. */
const many = (first: number) => Array.from({ length: 40_000 }, (_, n) => `${first}.18.${n >> 8}.${n & 255}`).join('\n');
const partsIn = async (store: any, now: number) =>
  (await store.scan('firewall:default:list-parts', { kind: 'ban', limit: 50 }, now)).items;

/** A way to `memory` that claims to be shared. `before` may hold up or fail each call. */
function shared(memory: any, before: (method: string, args: any[]) => unknown = () => {}) {
  const call =
    (method: string) =>
    async (...args: any[]) => {
      await before(method, args);
      return memory[method](...args);
    };
  return new Proxy(
    {},
    { get: (_, key: string) => (typeof memory[key] === 'function' ? call(key) : key === 'shared' || undefined) },
  ) as any;
}

describe('a named list', () => {
  it('replaces what its name held, and leaves other lists and manual bans alone', async () => {
    const { firewall, status, events, clock } = await site({ config: {} });
    const statuses = () => Promise.all([1, 2, 3, 4].map((last) => status('/', { ip: `192.0.2.${last}` })));
    await firewall.ban('192.0.2.2', { for: '1h', reason: 'Mine' });
    await firewall.import('192.0.2.4', { name: 'other' });
    await firewall.import('192.0.2.1\n192.0.2.2', { name });
    expect(await statuses()).toEqual([403, 403, 200, 403]);
    const result = { added: 1, skipped: 1, removed: 1, spared: 0, format: 'plain' };
    expect(await firewall.import('192.0.2.2\n192.0.2.3', { name, dryRun: true })).toEqual(result);
    expect(await statuses()).toEqual([403, 403, 200, 403]);
    expect(await firewall.import('192.0.2.2\n192.0.2.3', { name, by: 'cron' })).toEqual(result);
    expect(await statuses()).toEqual([200, 403, 403, 403]);

    const since = new Date(clock.now());
    expect(await firewall.lists()).toEqual([
      { name, size: 2, since, by: 'cron' },
      { name: 'other', size: 1, since },
    ]);
    expect(await firewall.status('192.0.2.3')).toEqual({
      banned: true,
      target: '192.0.2.3',
      automatic: false,
      list: name,
      since,
      by: 'cron',
    });
    expect(events.refused).toContainEqual({ ip: '192.0.2.3', path: '/', status: 403, list: name });
    expect([await firewall.removeList(name, { by: 'carol' }), await firewall.removeList(name)]).toEqual([true, false]);
    expect(await statuses()).toEqual([200, 403, 200, 403]);
    expect(await firewall.status('192.0.2.2')).toMatchObject({ reason: 'Mine', until: expect.any(Date) });
    expect((await AuditLog.list([internalsOf(firewall).audit], { limit: 2 })).items).toMatchObject([
      { action: 'remove-list', target: 'list feed', by: 'carol' },
      { action: 'import', target: 'list feed: 1 added, 1 removed', by: 'cron' },
    ]);
  });

  it('spares local addresses, even within a wider block, unless forced', async () => {
    const { firewall, status } = await site({ config: {} });
    const feed = '127.0.0.0/8\n8.0.0.0/6\n100.64.0.1\n169.254.1.1\n172.16.0.1\n192.168.0.0/24\n::/1\nfc00::/6\n';
    const local = [
      '127.0.0.1',
      '10.1.1.1',
      '100.64.0.1',
      '169.254.1.1',
      '172.16.0.1',
      '192.168.0.1',
      '::1',
      'fd00::1',
      'fe80::1',
    ];
    const statuses = async (ips: string[]) => new Set(await Promise.all(ips.map((ip) => status('/', { ip }))));
    expect(await firewall.import(feed, { name })).toMatchObject({ spared: 8 });
    expect(await statuses(local)).toEqual(new Set([200]));
    expect(await statuses(['9.255.255.255', '11.0.0.0', '::2', 'fe00::1'])).toEqual(new Set([403]));
    expect(await firewall.import(feed, { name, force: true })).toMatchObject({ spared: 0 });
    expect(await statuses(local)).toEqual(new Set([403]));
  });

  it('yields to allow, in requests, on sockets, in status and in exports', async () => {
    const allow = [{ ip: '192.0.2.2' }, { ip: '192.0.2.3', path: '^/health$' }, { ip: '127.0.0.2' }];
    const { firewall, status, server, port } = await site({ config: { allow } }, { trust: '127.0.0.1' });
    firewall.attach(server);
    await firewall.import('192.0.2.0/29\n127.0.0.2/31', { name, force: true });
    await firewall.ban('192.0.2.1', { for: '1h' });
    const asked = [
      ['/', '192.0.2.2'],
      ['/health', '192.0.2.3'],
      ['/', '192.0.2.3'],
    ];
    expect(await Promise.all(asked.map(([path, ip]) => status(path, { ip })))).toEqual([200, 200, 403]);
    expect(await firewall.status('192.0.2.2')).toEqual({ banned: false });
    expect(await firewall.export('ipv4')).toBe('127.0.0.3\n192.0.2.0/31\n192.0.2.1\n192.0.2.4/30\n');
    const request = 'GET / HTTP/1.0\r\n\r\n';
    expect(await sendRaw(port, request, '127.0.0.2')).toMatch(/^HTTP\/1.1 200/);
    expect(await sendRaw(port, request, '127.0.0.3')).toBe('');
  });

  it('is not replaced by an empty or a broken one, unless the empty one is forced', async () => {
    const { firewall } = open({ config: {} });
    await firewall.import('192.0.2.1', { name });
    for (const text of ['', '# nothing today\n', '10.0.0.0/8', '192.0.2.2\n<html>']) {
      await expect(firewall.import(text, { name })).rejects.toMatchObject({ code: 'BAD_INPUT' });
    }
    expect(await firewall.export('ipv4')).toBe('192.0.2.1\n');
    expect(await firewall.import('', { name, force: true })).toMatchObject({ added: 0, removed: 1 });
    expect(await firewall.lists()).toMatchObject([{ name, size: 0 }]);
  });

  it('ends with its "for"', async () => {
    const { firewall, get, clock } = await site({ config: {} });
    await firewall.import('192.0.2.1', { name, for: '1d' });
    expect((await get('/', { ip: '192.0.2.1' })).headers['retry-after']).toBe('86400');
    clock.advance(DAY);
    expect([(await get('/', { ip: '192.0.2.1' })).status, await firewall.lists()]).toEqual([200, []]);
  });

  it.each([
    { name: '' },
    { name: 'a/b' },
    { name: 5 },
    { name, force: 'yes' },
    { name, dryrun: true },
    { force: true },
  ])('refuses the options %j', async (options: any) => {
    await expect(open({ config: {} }).firewall.import('192.0.2.1', options)).rejects.toMatchObject({
      code: 'BAD_INPUT',
    });
  });
});

it('tells when an import without a name bans local addresses', async () => {
  const { firewall, warnings } = open({ config: {} });
  const list = 'deny 10.0.0.0/8;\ndeny 192.0.2.1;';
  const result = { added: 2, skipped: 0, local: 1, format: 'nginx' };
  expect([await firewall.import(list, { dryRun: true }), await firewall.export('ipv4'), warnings]).toEqual([
    result,
    '',
    [],
  ]);
  expect([await firewall.import(list), warnings]).toEqual([result, ['FIREWALL_LOCAL_BANNED']]);
});

it.each([...backends, ...driverBackends])(
  'reaches another instance through $name, and leaves no old parts',
  async (backend) => {
    const { store, close } = await backend.open();
    onTestFinished(close);
    const reader = await site({ config: {}, store: shared(store) });
    const { firewall, clock } = open({ config: {}, store: shared(store) });
    const seen = () =>
      Promise.all(['198.18.156.1', '199.18.156.1', '2001:db8::1'].map((ip) => reader.status('/', { ip })));
    await firewall.import(many(198), { name });
    await firewall.import(`${many(199)}\n2001:db8::/32`, { name });
    await expect.poll(seen, { timeout: 15_000 }).toEqual([200, 403, 403]);
    expect(await partsIn(store, clock.now())).toHaveLength(2);
    await firewall.removeList(name);
    await expect.poll(seen, { timeout: 15_000 }).toEqual([200, 200, 200]);
    expect(await partsIn(store, clock.now())).toEqual([]);
  },
);

describe('a replacement', () => {
  const holds = async (memory: any) => {
    const { firewall } = open({ config: {}, store: memory });
    const ips = ['198.18.0.1', '198.18.156.1', '199.18.0.1', '199.18.156.1'];
    return Promise.all(ips.map(async (ip) => (await firewall.status(ip)).banned));
  };

  it.each([
    ['between its parts', (method: string, args: any[]) => method === 'putMany' && args[1][0].key.endsWith('/1')],
    ['before the index', (method: string) => method === 'swap'],
  ])('that dies %s leaves the old list whole, and the next one clears up', async (_, dies) => {
    const memory = memoryStore();
    const { firewall, clock } = open({ config: {}, store: memory });
    await firewall.import(many(198), { name });
    const store = shared(memory, (method, args) => dies(method, args) && Promise.reject(new Error('killed')));
    await expect(open({ config: {}, store }).firewall.import(many(199), { name })).rejects.toThrow();
    expect(await holds(memory)).toEqual([true, true, false, false]);
    await firewall.import('192.0.2.1', { name });
    expect(await partsIn(memory, clock.now())).toHaveLength(1);
  });

  it('that another overtakes still ends up whole', async () => {
    const memory = memoryStore();
    const rival = vi
      .fn()
      .mockImplementationOnce(() => open({ config: {}, store: memory }).firewall.import(many(198), { name }));
    const store = shared(memory, (method, args) => method === 'putMany' && args[1][0].key.endsWith('/1') && rival());
    await open({ config: {}, store }).firewall.import(many(199), { name });
    expect(await holds(memory)).toEqual([false, false, true, true]);
  });

  it('shows no request half of each list, even if it is replaced while it loads', async () => {
    const memory = memoryStore();
    const { firewall } = open({ config: {}, store: shared(memory) });
    await firewall.import(many(198), { name });
    const midway = vi.fn();
    const store = shared(memory, (method, [, key]) => method === 'get' && key.endsWith('/1') && midway());
    const { status, warnings } = await site({ config: {}, store });
    const seen = () => Promise.all(['198.18.0.1', '199.18.0.1', '192.0.2.1'].map((ip) => status('/', { ip })));
    let during: number[] = [];
    midway.mockImplementationOnce(async () => {
      during = await seen();
      await firewall.import('192.0.2.1', { name });
    });
    await firewall.import(many(199), { name });
    await expect.poll(seen, { timeout: 15_000 }).toEqual([200, 200, 403]);
    expect([during, warnings]).toEqual([[403, 200, 200], []]);
  });

  it('mends a list of which the store has lost a part', async () => {
    const memory = memoryStore();
    const { firewall, clock } = open({ config: {}, store: memory });
    await firewall.import('192.0.2.1', { name });
    const [{ key, value }] = await partsIn(memory, clock.now());
    await memory.swap('firewall:default:list-parts', key, value, undefined, clock.now());
    const later = await site({ config: {}, store: memory });
    expect(later.warnings).toEqual(['FIREWALL_LIST_UNREADABLE']);
    await later.firewall.import('192.0.2.1', { name });
    expect(await later.status('/', { ip: '192.0.2.1' })).toBe(403);
  });

  it('never overwrites an index in a newer format', async () => {
    const store = memoryStore();
    const entry = { value: '{"v":2}', expiresAt: Infinity, hold: { kind: 'ban' as const, until: Infinity } };
    await store.putMany('firewall:default:lists', [{ key: 'index', entry }], 0);
    const { firewall, status, warnings } = await site({ config: {}, store });
    await expect(firewall.import('192.0.2.1', { name })).rejects.toThrow(/newer format/);
    expect([await status(), warnings]).toEqual([200, ['FIREWALL_BAN_UNREADABLE']]);
  });
});

import session from 'express-session';
import express4 from 'express4';
import { memoryStore } from 'passport-lockout';
import { describe, expect, it } from 'vitest';
import { LocalCounters } from '../../../src/sync/local-counters.js';
import { DAY, HOUR, MINUTE } from '../../support/clock.js';
import { listen, open, send, site, TRAP } from '../site.js';

const rule = { id: 'r', limit: 2, within: '1h', banFor: ['1m', '10m', '1h'] };

describe.each([
  ['without a store', () => ({})],
  ['on a memory store', () => ({ store: memoryStore() })],
])('a requests rule %s', (_, options) => {
  it('allows the limit, bans on the next, and leaves other clients alone', async () => {
    const { statuses, get, events, clock } = await site({ config: { rules: [rule] }, ...options() });
    expect(await statuses(3)).toEqual([200, 200, 429]);
    expect((await get()).headers).toMatchObject({ 'retry-after': '60', 'cache-control': 'no-store' });
    expect(await statuses(1, '/', { ip: '192.0.2.1' })).toEqual([200]);
    const times = { since: new Date(clock.now()), until: new Date(clock.now() + MINUTE) };
    expect(events.banned).toEqual([{ target: '127.0.0.1', automatic: true, rule: 'r', ...times }]);
  });

  it('neither counts a refusal nor lets it extend the ban', async () => {
    const { statuses, get, clock, firewall } = await site({
      config: { rules: [{ ...rule, within: '30s' }] },
      ...options(),
    });
    await statuses(3);
    clock.advance(50_000);
    await statuses(5);
    expect((await get()).headers['retry-after']).toBe('10');
    clock.advance(10_000);
    expect(await statuses(2)).toEqual([200, 200]);
    expect((await firewall.stats()).rules).toEqual([{ id: 'r', hits: 5, bans: 1, refused: 7 }]);
  });

  it('climbs the ladder at once within the window, and starts over after a quiet day', async () => {
    const { statuses, get, clock } = await site({ config: { rules: [{ ...rule, within: '12h' }] }, ...options() });
    await statuses(2);
    for (const wait of [MINUTE, 10 * MINUTE, HOUR, HOUR]) {
      expect((await get()).headers['retry-after']).toBe(String(wait / 1000));
      clock.advance(wait);
    }
    clock.advance(DAY);
    await statuses(2);
    expect((await get()).headers['retry-after']).toBe('60');
  });

  it('climbs one step for any number of parallel requests', async () => {
    const held: (() => void)[] = [];
    const together = (_req: unknown, _res: unknown, next: () => void) => {
      if (held.push(next) === 60) for (const release of held) release();
    };
    const { get, events } = await site({ config: { rules: [rule] }, ...options() }, { before: [together] });
    const replies = await Promise.all(Array.from({ length: 60 }, () => get()));
    expect(replies.filter(({ status }) => status === 200)).toHaveLength(2);
    expect(new Set(replies.map(({ headers }) => headers['retry-after']))).toEqual(new Set([undefined, '60']));
    expect(events.banned).toHaveLength(1);
  });

  it('gives a whole budget and the first step after unban', async () => {
    const { statuses, get, firewall } = await site({ config: { rules: [rule] }, ...options() });
    await statuses(3);
    await firewall.unban('::ffff:127.0.0.1');
    expect(await statuses(2)).toEqual([200, 200]);
    expect((await get()).headers['retry-after']).toBe('60');
  });
});

describe('the order', () => {
  const config = { allow: [{ path: '^/health$' }], rules: [rule] };

  it('lets an allow entry past counts and automatic bans, but not past a manual ban', async () => {
    const { statuses, get, firewall } = await site({ config });
    expect(await statuses(4, '/health')).toEqual([200, 200, 200, 200]);
    expect(await statuses(3)).toEqual([200, 200, 429]);
    expect(await statuses(1, '/health')).toEqual([200]);
    await firewall.ban('127.0.0.0/8');
    const { status, headers } = await get('/health');
    expect([status, headers['retry-after']]).toEqual([403, undefined]);
  });

  it('goes on within the same call, and adds no listener, unless a rule needs more', async () => {
    const { firewall } = open({ config });
    await firewall.ready;
    let passed = false;
    const req: any = { url: '/', method: 'GET', headers: {}, socket: { remoteAddress: '192.0.2.1' } };
    firewall.middleware(req, {} as any, (error) => {
      passed = error === undefined;
    });
    expect(passed).toBe(true);
  });
});

it('only reports under dryRun, once a window', async () => {
  const { statuses, events, firewall } = await site({ config: { rules: [{ ...rule, dryRun: true }] } });
  expect(await statuses(5)).toEqual([200, 200, 200, 200, 200]);
  expect(events.wouldBan).toEqual([{ target: '127.0.0.1', rule: 'r' }]);
  expect(await firewall.list()).toEqual({ items: [] });
});

it('falls silent after silentAfter refusals', async () => {
  const { get } = await site({ config: { rules: [TRAP], silentAfter: 2 } });
  const replies = [await get(), await get(), await get()];
  expect(replies.map(({ status, body }) => [status, body !== ''])).toEqual([
    [429, true],
    [429, true],
    [429, false],
  ]);
});

it('answers in the format that the client takes, without naming the rule', async () => {
  const { get } = await site({ config: { rules: [TRAP] } });
  const json = await get('/', { headers: { accept: 'application/json' } });
  expect(JSON.parse(json.body)).toMatchObject({ status: 429, code: 'RATE_LIMITED' });
  const page = await get('/', { headers: { accept: 'text/html' } });
  expect(page.body).toContain('<strong>1 minute</strong>');
  expect(json.body + page.body).not.toContain('trap');
});

it('counts every spelling of an address as one, and IPv6 by its prefix', async () => {
  const { status } = await site({ config: { rules: [rule] } });
  const each = async (...ips: string[]) => (await Promise.all(ips.map((ip) => status('/', { ip })))).sort();
  expect(await each('192.0.2.1', '192.0.2.1:1000', '::ffff:192.0.2.1')).toEqual([200, 200, 429]);
  expect(await each('2001:db8:0:1::1', '2001:DB8:0:ff::2', '[2001:db8::3]:80')).toEqual([200, 200, 429]);
  expect(await each('2001:db8:0:100::1', '192.0.2.2')).toEqual([200, 200]);
  expect(await each('junk', 'other junk', '300.1.1.1')).toEqual([200, 200, 429]);
});

it.each([
  ['Express 4', async () => (await site({ config: { rules: [rule] } }, { framework: express4 })).port],
  [
    'node:http, before ready',
    async () => {
      const { firewall } = open({ config: { rules: [rule] } });
      return (await listen((req, res) => firewall.middleware(req, res, () => res.end()))).port;
    },
  ],
])('runs on %s', async (_, start) => {
  const port = await start();
  const replies = await Promise.all([1, 2, 3].map(() => send(port, '/')));
  expect(replies.map(({ status }) => status).sort()).toEqual([200, 200, 429]);
});

describe('sessions', () => {
  const sessions = () => [session({ secret: 'keyboard', resave: false, saveUninitialized: true })];
  const cookieOf = ({ headers }: any) => ({ headers: { cookie: headers['set-cookie'][0].split(';')[0] } });

  it('bans an established session, however its cookie is spelt, and not its address', async () => {
    const { get, statuses, firewall } = await site(
      { config: { rules: [{ ...rule, by: 'session' }] } },
      { before: sessions() },
    );
    const mine = cookieOf(await get());
    const escaped = mine.headers.cookie.replace(/(?<=%3A)./, (char: string) => `%${char.charCodeAt(0).toString(16)}`);
    expect(await statuses(2, '/', mine)).toEqual([200, 200]);
    expect(await statuses(1, '/', { headers: { cookie: escaped } })).toEqual([429]);
    expect(await statuses(4)).toEqual([200, 200, 200, 200]);
    const { target } = (await firewall.list()).items[0]!;
    expect(target).toMatch(/^session:[\da-f]{32}$/);
    await firewall.unban(target);
    expect(await statuses(1, '/', mine)).toEqual([200]);
  });

  it('takes neither a fresh id nor a forged cookie for a session', async () => {
    const config = { rules: [{ ...rule, when: { session: false } }] };
    const { get, statuses } = await site({ config }, { before: sessions() });
    expect(await statuses(3, '/', cookieOf(await get()))).toEqual([200, 200, 200]);
    expect(await statuses(2, '/', { headers: { cookie: 'connect.sid=s%3Aforged.x' } })).toEqual([200, 429]);
  });

  it('warns when it is mounted before the session middleware', async () => {
    const { get, warnings } = await site({ config: { rules: [{ ...rule, by: 'session' }] } });
    await get();
    expect(warnings).toEqual(['FIREWALL_NO_SESSION']);
  });
});

describe('bounded memory', () => {
  it('keeps a busy client counted through a flood of others, and forgets an idle one', () => {
    const counts = new LocalCounters(100);
    counts.add('r', 'idle', HOUR, 0);
    for (let other = 0; other < 1000; other++) {
      counts.add('r', other, HOUR, 0);
      if (other % 20 === 0) counts.add('r', 'busy', HOUR, 0);
    }
    expect([counts.add('r', 'busy', HOUR, 0), counts.add('r', 'idle', HOUR, 0)]).toEqual([51, 1]);
  });

  it('finds the busiest client and path among 50,000', async () => {
    const { firewall } = open({ config: {} });
    await firewall.ready;
    for (let index = 0; index < 50_000; index++) {
      const [ip, url] = index % 5 ? [`198.18.${index >> 8}.${index & 255}`, `/${index}`] : ['192.0.2.1', '/hot?x'];
      firewall.middleware({ url, headers: {}, socket: { remoteAddress: ip } } as any, {} as any, () => {});
    }
    const { requests, clients, paths } = await firewall.stats();
    expect([requests, clients.length, clients[0]?.client, paths[0]?.path]).toEqual([50_000, 10, '192.0.2.1', '/hot']);
  });
});

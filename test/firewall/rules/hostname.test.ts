import { createSocket } from 'node:dgram';
import { Resolver } from 'node:dns/promises';
import { once } from 'node:events';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { HOUR, MINUTE } from '../../support/clock.js';
import { site, TRAP } from '../site.js';

const REVERSE: Record<string, string[]> = {
  '192.0.2.1': ['Crawl-1.Search.example.'],
  '192.0.2.2': ['fake.search.example'],
  '2001:db8::1': ['other.example', 'crawl-6.search.example'],
};
const FORWARD: Record<string, string[]> = {
  'crawl-1.search.example': ['192.0.2.1'],
  'fake.search.example': ['192.0.2.1'],
  'crawl-6.search.example': ['2001:0db8:0::1'],
};

const from = (records: Record<string, string[]>) =>
  vi.fn(async (key: string) => records[key] ?? Promise.reject(Object.assign(new Error(key), { code: 'ENOTFOUND' })));
const resolver = () => ({ reverse: from(REVERSE), resolve4: from(FORWARD), resolve6: from(FORWARD) });
const crawler = (ip: string) => ({ ip, headers: { 'user-agent': 'Searchbot' } });
const config = { allow: [{ hostname: '\\.search\\.example$', userAgent: 'Searchbot' }], rules: [TRAP] };

describe('verified crawlers', () => {
  it('lets in only an address that forward DNS confirms', async () => {
    const { status } = await site({ config, resolver: resolver() });
    const ips = ['192.0.2.1', '2001:db8::1', '192.0.2.2', '192.0.2.3'];
    expect(await Promise.all(ips.map((ip) => status('/', crawler(ip))))).toEqual([200, 200, 429, 429]);
  });

  it('believes reverse DNS alone only when told to', async () => {
    const allow = [{ hostname: { pattern: 'search\\.example$', confirm: false } }];
    const { status } = await site({ config: { ...config, allow }, resolver: resolver() });
    expect(await status('/', crawler('192.0.2.2'))).toBe(200);
  });

  it('asks last, and once for many requests', async () => {
    const dns = resolver();
    const { status, clock } = await site({ config, resolver: dns });
    await status('/', { ip: '192.0.2.9' });
    expect(dns.reverse).not.toHaveBeenCalled();
    for (const _ of [1, 2])
      await Promise.all([1, 2, 3, 1, 2, 3].map((last) => status('/', crawler(`192.0.2.${last}`))));
    expect(dns.reverse).toHaveBeenCalledTimes(3);
    clock.advance(HOUR);
    await status('/', crawler('192.0.2.1'));
    expect(dns.reverse).toHaveBeenCalledTimes(4);
  });

  it('answers through a flood on a dead resolver, with capped lookups and known crawlers still in', async () => {
    const dns = resolver();
    const { status, warnings } = await site({ config, resolver: dns });
    await status('/', crawler('192.0.2.1'));
    dns.reverse.mockClear().mockImplementation(() => new Promise(() => {}));
    const flood = await Promise.all(
      Array.from({ length: 100 }, (_, last) => status('/', crawler(`198.51.100.${last}`))),
    );
    expect(new Set(flood)).toEqual(new Set([429]));
    expect(dns.reverse).toHaveBeenCalledTimes(64);
    expect(warnings).toEqual(['FIREWALL_DNS_BUSY']);
    expect(await status('/', crawler('192.0.2.1'))).toBe(200);
  });

  it.each([
    ['SERVFAIL', 2, 200],
    ['NXDOMAIN', 3, 429],
  ])('after a real %s (%i), answers %i a minute later', async (_, code, expected) => {
    const server = createSocket('udp4').on('message', (query, { port }) => {
      query.writeUInt16BE(0x8180 | code, 2);
      server.send(query, port, '127.0.0.1');
    });
    await once(server.bind(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const real = new Resolver({ tries: 1 });
    real.setServers([`127.0.0.1:${server.address().port}`]);
    const dns: any = { ...resolver(), reverse: real.reverse.bind(real), resolvePtr: real.resolvePtr.bind(real) };
    const { status, clock } = await site({ config, resolver: dns });
    await status('/', crawler('192.0.2.1'));
    dns.reverse = from(REVERSE);
    clock.advance(MINUTE);
    expect(await status('/', crawler('192.0.2.1'))).toBe(expected);
  });

  it('lets nobody through a "not" when DNS fails', async () => {
    const dns = { ...resolver(), reverse: () => Promise.reject(new Error('SERVFAIL')) };
    const { status } = await site({ config: { ...config, allow: [{ not: { hostname: 'bad' } }] }, resolver: dns });
    expect(await status()).toBe(429);
  });
});

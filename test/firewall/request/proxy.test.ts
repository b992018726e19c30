import { once } from 'node:events';
import { connect } from 'node:net';
import express from 'express';
import { describe, expect, it, vi } from 'vitest';
import { hasNginx, startNginx } from '../nginx.js';
import { listen, open, send, sendRaw, site, TRAP } from '../site.js';

const rule = { id: 'r', limit: 2, within: '1m', banFor: '1m' };

describe.runIf(hasNginx)('behind nginx', () => {
  it('bans the client and never the proxy, whatever X-Forwarded-For claims', async () => {
    const config = { rules: [rule, { ...TRAP, count: { status: [400, 431] } }] };
    const { firewall, server, port, warnings } = await site({ config }, { trust: '127.0.0.1' });
    firewall.attach(server);
    const proxy = await startNginx(port);
    const status = async (from: string, ip?: string) => (await send(proxy, '/', { from, ip })).status;
    const forged = ['127.0.0.3', '192.0.2.1', '127.0.0.1', '127.0.0.3, 127.0.0.1'];
    const seen = [];
    for (const claim of forged) seen.push(await status('127.0.0.2', claim));
    expect(seen).toEqual([200, 200, 429, 429]);

    // nginx passes on headers that are too large for Node, so the error arrives on the proxy's socket.
    const large = ['a', 'b', 'c'].map((name) => `X-${name}: ${'x'.repeat(7000)}\r\n`).join('');
    expect(await sendRaw(proxy, `GET / HTTP/1.0\r\n${large}\r\n`, '127.0.0.4')).toMatch(/^HTTP\/1.1 431/);
    expect(await status('127.0.0.3', '127.0.0.2')).toBe(200);
    expect((await firewall.list()).items.map(({ target }) => target)).toEqual(['127.0.0.2']);
    expect(warnings).toEqual([]);
  });
});

describe("the client's address", () => {
  it('ignores forwarding headers that the framework does not trust, and warns once', async () => {
    const { status, warnings } = await site({ config: { rules: [rule] } }, { trust: false });
    const seen = [];
    for (const last of [1, 2, 3]) seen.push(await status('/', { ip: `192.0.2.${last}` }));
    expect([seen, warnings]).toEqual([[200, 200, 429], ['PROXY_NOT_TRUSTED']]);
  });

  it('warns when the framework trusts another address than a nearby peer that forwards', async () => {
    const { status, warnings, firewall } = await site({ config: {} }, { trust: '10.0.0.1' });
    const app = express().set('trust proxy', '10.0.0.1');
    const ip = '198.51.100.7';
    const stranger: any = { app, ip, headers: { 'x-forwarded-for': '192.0.2.1' }, socket: { remoteAddress: ip } };
    await new Promise((next) => firewall.middleware(stranger, {} as any, next));
    await status();
    expect(warnings).toEqual([]);
    await status('/', { ip: '192.0.2.1' });
    expect(warnings).toEqual(['PROXY_NOT_TRUSTED']);
  });

  it('names the recipe where a request has no req.ip', async () => {
    const { firewall } = open({ config: {} });
    const messages: string[] = [];
    firewall.on('warning', ({ code, message }) => messages.push(`${code} ${message}`));
    const { port } = await listen((req, res) => firewall.middleware(req, res, () => res.end()));
    await send(port, '/', { ip: '192.0.2.1' });
    expect(messages).toEqual([expect.stringMatching(/^PROXY_NOT_TRUSTED .*"Fastify and Koa behind a proxy"/)]);
  });

  it('warns when clientIp gives text that is not one address', async () => {
    const { status, warnings } = await site({ config: {}, clientIp: (req) => req.headers['x-forwarded-for'] });
    await status();
    expect(warnings).toEqual([]);
    await status('/', { ip: '192.0.2.1, 192.0.2.2' });
    expect(warnings).toEqual(['FIREWALL_CLIENT_IP_UNREADABLE']);
  });

  it('warns when the framework trusts everyone', async () => {
    const { status, warnings } = await site({ config: {} }, { trust: true });
    await status('/', { ip: '192.0.2.1' });
    expect(warnings).toEqual(['PROXY_TRUSTS_ALL']);
  });

  it('comes from clientIp, else from the socket, and attach then leaves sockets alone', async () => {
    const clientIp = (req: any) => req.headers['x-client'].trim();
    const { status, events, warnings, firewall, server } = await site({ config: { rules: [TRAP] }, clientIp });
    firewall.attach(server);
    await status();
    await status('/', { headers: { 'x-client': '192.0.2.7' } });
    expect(events.banned!.map(({ target }) => target)).toEqual(['127.0.0.1', '192.0.2.7']);
    expect(warnings).toEqual(['FIREWALL_ATTACH_IDLE', 'FIREWALL_CLIENT_IP_FAILED']);
  });

  it('learns of a proxy from its requests, where it cannot ask the framework', async () => {
    const { firewall } = open({ config: { presets: [{ id: 'bad-requests', limit: 0 }] } });
    const { server, port } = await listen((req, res) => {
      firewall.middleware(Object.assign(req, { ip: req.headers['x-client'] }), res, () => res.end());
    });
    firewall.attach(server);
    await send(port, '/', { headers: { 'x-client': '192.0.2.7' } });
    await sendRaw(port, 'junk\r\n\r\n');
    expect(await firewall.list()).toEqual({ items: [] });
  });

  it('does not let a banned client slip through by losing its address in a reset', async () => {
    const { firewall } = open({ config: {} });
    await firewall.ban('127.0.0.1');
    const reached = vi.fn();
    const { server, port } = await listen(() => {});
    const socket = connect(port, '127.0.0.1');
    socket.write('GET / HTTP/1.1\r\nHost: x\r\n\r\n');
    const [req, res] = await once(server, 'request');
    socket.resetAndDestroy();
    await Promise.all([once(res, 'close'), firewall.ready]);
    firewall.middleware(req, res, reached);
    expect(req.socket.remoteAddress).toBeUndefined();
    expect(reached).not.toHaveBeenCalled();
  });

  it('warns of a request that has none', async () => {
    const { firewall, warnings } = open({ config: { rules: [TRAP] } });
    const error = await new Promise((next) => firewall.middleware({ headers: {}, socket: {} } as any, {} as any, next));
    expect([error, warnings]).toEqual([undefined, ['FIREWALL_NO_ADDRESS']]);
  });
});

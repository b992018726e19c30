import { once } from 'node:events';
import type { Server } from 'node:http';
import { connect, createServer } from 'node:http2';
import type { AddressInfo } from 'node:net';
import express from 'express';
import { describe, expect, it, onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { hasNginx, startNginx } from '../nginx.js';
import { listen, open, send, sendRaw, site, TRAP } from '../site.js';

const rule = { id: 'r', limit: 2, within: '1m', banFor: '1m' };
const UPGRADE = 'GET / HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';

function echoOn(server: Server) {
  new WebSocketServer({ server }).on('connection', (socket) => socket.on('message', (data) => socket.send(data)));
}

/** Gives the echo, or the status of the refusal. */
function talk(port: number, options: object = {}) {
  return new Promise((resolve, reject) => {
    const socket = new WebSocket(`ws://127.0.0.1:${port}/live`, options);
    socket.on('open', () => socket.send('echo')).on('error', reject);
    socket.on('unexpected-response', (_req, res) => resolve(res.resume().statusCode));
    socket.on('message', (data) => resolve(socket.terminate() ?? String(data)));
  });
}
const as = (ip: string) => ({ headers: { 'x-forwarded-for': ip } });

describe.runIf(hasNginx)('behind nginx', () => {
  it("a banned client's upgrade is refused, another's opens, and rules count them", async () => {
    const config = { rules: [{ ...rule, when: { path: '^/live' } }] };
    const { firewall, server, port, warnings } = await site({ config }, { trust: '127.0.0.1' });
    echoOn(server);
    firewall.attach(server);
    const proxy = await startNginx(port);
    await firewall.ban('127.0.0.2');
    const seen = [];
    for (const last of [2, 3, 3, 3, 4])
      seen.push(await talk(proxy, { localAddress: `127.0.0.${last}`, ...as('192.0.2.1') }));
    expect([seen, warnings]).toEqual([[403, 'echo', 'echo', 429, 'echo'], []]);
  });
});

describe('an upgrade', () => {
  it("is judged by clientIp, which gets Express's request", async () => {
    const { firewall, server, port } = await site({ config: {}, clientIp: (req: any) => req.get('x-forwarded-for') });
    firewall.attach(server);
    echoOn(server);
    await firewall.import('192.0.2.1', { name: 'feed' });
    expect([await talk(port, as('192.0.2.1')), await talk(port, as('192.0.2.2'))]).toEqual([403, 'echo']);
    await firewall.close();
    expect(await talk(port, as('192.0.2.1'))).toBe('echo');
  });

  it('stays an ordinary request where the server takes none', async () => {
    const { firewall, server, port } = await site({ config: {} });
    firewall.attach(server);
    expect(await sendRaw(port, UPGRADE.replace('Upgrade\r', 'Upgrade, close\r'))).toMatch(/^HTTP\/1.1 200/);
    expect((await firewall.stats()).requests).toBe(1);
  });

  it('is never counted against a proxy whose client is unknown', async () => {
    const { firewall, warnings } = open({ config: { rules: [{ ...TRAP, when: { path: '^/live' } }] } });
    const app = express().set('trust proxy', 'loopback').use(firewall.middleware);
    const { server, port } = await listen((req, res) => app(req, res));
    firewall.attach(server);
    echoOn(server);
    await send(port, '/', { ip: '192.0.2.1' });
    expect([await talk(port, as('192.0.2.1')), warnings]).toEqual(['echo', ['FIREWALL_UPGRADE_UNGUARDED']]);
  });

  it('behind a request that is still unanswered ends only its own connection', async () => {
    const { firewall, server, port, routes } = await site({ config: {} });
    routes.get('/slow', () => {});
    firewall.attach(server);
    echoOn(server);
    await sendRaw(port, `GET /slow HTTP/1.1\r\nHost: x\r\n\r\n${UPGRADE}`);
    expect(await talk(port)).toBe('echo');
  });
});

it('matches the host of an HTTP/2 request', async () => {
  const { firewall } = open({ config: { rules: [{ ...TRAP, when: { header: { Host: '^old\\.example$' } } }] } });
  const server = createServer((req: any, res: any) => firewall.middleware(req, res, () => res.end()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const client = connect(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
  onTestFinished(() => void server.close(client.destroy()));
  const status = async (host: string) =>
    (await once(client.request({ ':authority': host }).resume(), 'response'))[0][':status'];
  expect([await status('new.example'), await status('old.example')]).toEqual([200, 429]);
});

import { once } from 'node:events';
import { connect } from 'node:net';
import express from 'express';
import { Passport } from 'passport';
import { Strategy } from 'passport-lockout';
import { describe, expect, it } from 'vitest';
import { DAY, MINUTE } from '../../support/clock.js';
import { sendRaw, site } from '../site.js';

describe('presets, over real sockets', () => {
  it.each([
    ['failed-logins', 401, 9, MINUTE],
    ['failed-logins', 403, 9, MINUTE],
    ['bad-requests', 400, 6, DAY],
    ['server-errors', 500, 24, DAY],
  ] as const)('%s bans on the %i after %i', async (preset, code, limit, length) => {
    const { statuses, get } = await site({ config: { presets: [preset] } });
    expect(await statuses(limit, `/status/${code}`)).toEqual(Array(limit).fill(code));
    expect((await get()).status).toBe(200);
    await get(`/status/${code}`);
    expect(await get()).toMatchObject({ status: 403, headers: { 'retry-after': String(length / 1000) } });
  });

  it.each([
    ['failed-logins', 401, 9, 10 * MINUTE],
    ['bad-requests', 400, 6, 2000],
    ['server-errors', 500, 24, 1000],
  ] as const)('%s forgets after its window', async (preset, code, limit, within) => {
    const { statuses, status, clock } = await site({ config: { presets: [preset] } });
    await statuses(limit, `/status/${code}`);
    await status();
    clock.advance(within);
    await statuses(limit, `/status/${code}`);
    expect(await status()).toBe(200);
  });

  it.each(['end', 'resetAndDestroy'] as const)('closed-early bans on the 4th abort by %s', async (how) => {
    const { routes, port, get, statuses } = await site({ config: { presets: ['closed-early'] } });
    let arrived = (_res: any) => {};
    routes.get('/slow', (_req, res) => arrived(res));
    const abort = async () => {
      const socket = connect(port, '127.0.0.1').on('error', () => {});
      socket.write('GET /slow HTTP/1.1\r\nHost: x\r\n\r\n');
      const res = await new Promise<any>((resolve) => {
        arrived = resolve;
      });
      socket[how]();
      await once(res, 'close');
    };
    for (let count = 0; count < 3; count++) await abort();
    expect(await statuses(5)).toEqual([200, 200, 200, 200, 200]);
    await abort();
    expect(await get()).toMatchObject({ status: 403, headers: { 'retry-after': String((3 * DAY) / 1000) } });
  });

  it('does not blame the client for a connection that the server cut', async () => {
    const { routes, get, status } = await site({ config: { presets: [{ id: 'closed-early', limit: 0 }] } });
    routes.get('/cut', (req) => void req.socket.destroy());
    routes.get('/upstream', (_req, res) => void res.destroy(Object.assign(new Error('gone'), { code: 'ECONNRESET' })));
    await expect(get('/cut')).rejects.toThrow();
    await expect(get('/upstream')).rejects.toThrow();
    expect(await status()).toBe(200);
  });
});

describe('failures', () => {
  it('counts a failed login that ends in a redirect, and bans again at once after the ban', async () => {
    const { routes, status, statuses, clock } = await site({ config: { presets: ['failed-logins'] } });
    const verify = (name: string, password: string, done: any) => done(null, password === 'right' && { name });
    const passport = new Passport().use(new Strategy({ lockout: { limit: 100 } }, verify));
    const options = { session: false, successRedirect: '/', failureRedirect: '/again' };
    routes.post('/login', express.urlencoded(), passport.authenticate('local', options));
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    const login = (password: string) => ({ method: 'POST', headers, body: `username=bob&password=${password}` });
    await statuses(3, '/login', login('right'));
    expect(await statuses(11, '/login', login('wrong'))).toEqual([...Array(10).fill(302), 403]);
    clock.advance(MINUTE);
    expect(await status()).toBe(200);
    expect(await statuses(2, '/login', login('wrong'))).toEqual([302, 403]);
  });

  it('counts once a request, however it is marked and however often the firewall is mounted', async () => {
    const { routes, firewall, get } = await site({ config: { presets: ['failed-logins'] } });
    routes.get('/all', firewall.middleware, (req, res) => {
      firewall.markFailure(req);
      res.once('close', () => firewall.markFailure(req)).sendStatus(401);
    });
    routes.get('/late', (req, res) => void res.once('close', () => firewall.markFailure(req)).end());
    await get('/all');
    await get('/late');
    await get();
    expect((await firewall.stats()).rules[0]?.hits).toBe(2);
  });

  it("follows failureStatuses, and does not count the firewall's own refusals", async () => {
    const rules = [{ id: 'flood', limit: 2, within: '1m', banFor: '1m' }];
    const { status, firewall } = await site({
      config: { presets: ['failed-logins'], rules, failureStatuses: [418, 429] },
    });
    expect([await status('/status/401'), await status('/status/418'), await status(), await status()]).toEqual([
      401, 418, 429, 429,
    ]);
    expect((await firewall.stats()).rules[0]?.hits).toBe(1);
  });
});

describe('attach', () => {
  const GOOD = 'GET /health HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n';
  const attached = async (config: object, trust: unknown = false) => {
    const made = await site({ config }, { trust });
    made.firewall.attach(made.server);
    made.firewall.attach(made.server);
    return made;
  };

  it('counts malformed HTTP as 400, answers as Node would, and then drops the socket on accept', async () => {
    const { port } = await attached({ presets: ['bad-requests'] });
    for (let count = 0; count < 6; count++) expect(await sendRaw(port, 'junk\r\n\r\n')).toMatch(/^HTTP\/1.1 400 /);
    expect(await sendRaw(port, `GET / HTTP/1.1\r\nX: ${'x'.repeat(20_000)}`)).toMatch(/^HTTP\/1.1 431 /);
    expect(await sendRaw(port, GOOD)).toMatch(/^HTTP\/1.1 200 /);
    await sendRaw(port, 'junk\r\n\r\n');
    expect(await sendRaw(port, GOOD)).toBe('');
  });

  it('keeps the socket for a request that an allow entry may let in, unless the ban is manual', async () => {
    const config = { allow: [{ path: '^/health$' }], presets: [{ id: 'bad-requests', limit: 0 }] };
    const { port, status, firewall } = await attached(config);
    await sendRaw(port, 'junk\r\n\r\n');
    expect([await status(), await status('/health')]).toEqual([403, 200]);
    await firewall.ban('127.0.0.1');
    expect(await sendRaw(port, GOOD)).toBe('');
    await firewall.close();
    expect(await sendRaw(port, GOOD)).toMatch(/^HTTP\/1.1 403 /);
  });

  it('never counts or drops a trusted proxy', async () => {
    const { port, status, firewall } = await attached({ presets: [{ id: 'bad-requests', limit: 0 }] }, 'loopback');
    await sendRaw(port, 'junk\r\n\r\n');
    expect(await firewall.list()).toEqual({ items: [] });
    await firewall.ban('127.0.0.0/8');
    expect(await status('/', { ip: '192.0.2.1' })).toBe(200);
  });

  it("leaves the reply to the application's own listener", async () => {
    const { port, server, firewall } = await attached({ presets: ['bad-requests'] });
    server.on('clientError', (_error, socket) => socket.end('mine'));
    expect(await sendRaw(port, 'junk\r\n\r\n')).toBe('mine');
    expect((await firewall.stats()).rules[0]?.hits).toBe(1);
  });
});

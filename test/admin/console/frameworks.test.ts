import { once } from 'node:events';
import { createServer } from 'node:http';
import middie from '@fastify/middie';
import { bodyParser } from '@koa/bodyparser';
import Fastify from 'fastify';
import Koa from 'koa';
import connect from 'koa-connect';
import { createAdmin } from 'passport-lockout/admin';
import request from 'supertest';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { services } from './site.js';

async function listen(listener: any) {
  const server = createServer(listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as any).port}`;
}

async function fastify(...use: any[]) {
  const app: any = Fastify();
  await app.register(middie);
  await app.use(...use).ready();
  return app.routing;
}

const withBase = (options: any) => createAdmin({ ...options, basePath: '/admin' });

describe.each<[string, string, (options: any) => unknown]>([
  ['node:http, at the root', '', (options) => createAdmin(options)],
  ['node:http, with basePath', '/admin', withBase],
  ['middie, under a prefix', '/admin', (options) => fastify('/admin', createAdmin(options))],
  ['middie, with basePath', '/admin', (options) => fastify(withBase(options))],
  ['middie, with both', '/admin', (options) => fastify('/admin', withBase(options))],
  ['koa-connect', '/admin', (options) => new Koa().use(connect(withBase(options) as any)).callback()],
  [
    'a router that cuts the path and says nothing',
    '/admin',
    (options) => {
      const admin: any = createAdmin(options);
      return (req: any, res: any) => admin(Object.assign(req, { url: req.url.replace(/^\/admin/, '') }), res);
    },
  ],
])('on %s', (_, base, mount) => {
  it('serves its pages, forms, API and exports, behind its guards', async () => {
    const { lockout, firewall, fail, rows } = await services();
    const url = await listen(await mount({ lockout, firewall, authorize: (req: any) => !req.headers.no && 'admin' }));
    const client = request(url);
    const resolved = (link: string, from: string) => new URL(link, url + from).pathname;
    await fail('alice');

    for (const from of [`${base}/`, `${base}/accounts?state=open`, `${base}/no/such/page`]) {
      const links = [...(await client.get(from)).text.matchAll(/<a href="([^"]*)"/g)];
      expect(links.slice(0, 2).map(([, link]) => resolved(link!, from))).toEqual([`${base}/`, `${base}/accounts`]);
    }
    await client.get(`${base}/accounts`).expect(200).expect(/alice/);
    await client.get(`${base}/accounts`).set('No', '1').expect(403);

    const post = (origin: string) =>
      client.post(`${base}/unlock`).set('Origin', origin).type('form').send({ name: 'alice', back: 'accounts' });
    await post('http://example.com').expect(403);
    expect(rows[1].enabled).toBe(false);
    const { headers } = await post(url).expect(303);
    expect([resolved(headers.location!, `${base}/unlock`), rows[1].enabled]).toEqual([`${base}/accounts`, true]);

    await client.post(`${base}/api/ban`).send({ target: '127.0.0.1' }).expect(409);
    await client.post(`${base}/api/ban`).send({ target: '192.0.2.1' }).expect(200);
    await client
      .get(`${base}/export?format=ipv4`)
      .expect(200, '192.0.2.1\n')
      .expect('Content-Disposition', 'attachment; filename="banned-ipv4.txt"');
  });
});

it('passes on what is outside basePath, and answers by itself where nothing follows it', async () => {
  const { lockout } = await services();
  const logged = vi.spyOn(console, 'error').mockImplementation(() => {});
  onTestFinished(() => logged.mockRestore());
  const admin = withBase({ lockout, authorize: () => Promise.reject(new Error('No session')) });
  const chained = request(await listen((req: any, res: any) => admin(req, res, () => res.end('Next'))));
  for (const path of ['/', '/administrator', '/x/admin']) await chained.get(path).expect(200, 'Next');
  const alone = request(await listen(admin));
  await alone.get('/other').expect(404);
  await alone.get('/admin').expect(500, 'Internal Server Error\n');
  expect(logged.mock.calls).toEqual([[new Error('No session')]]);
});

it.each(['admin', '//example.com', '/:tenant', 5])('refuses the basePath %s', async (basePath) => {
  const { lockout } = await services();
  expect(() => createAdmin({ lockout, authorize: () => 'admin', basePath } as any)).toThrow(/basePath must be/);
});

it('names the fix when a parser has taken the body', async () => {
  const { lockout } = await services();
  const app = new Koa().use(bodyParser()).use(connect(withBase({ lockout, authorize: () => 'admin' }) as any));
  const errors: Error[] = [];
  app.on('error', (error) => errors.push(error));
  const client = request(await listen(app.callback()));
  await client.post('/admin/api/unlock').send({ name: 'bob' }).expect(500);
  expect(errors[0]?.message).toMatch(/before the parser/);
});

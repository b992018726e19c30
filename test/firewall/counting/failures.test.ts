import type { AddressInfo } from 'node:net';
import fastifyExpress from '@fastify/express';
import express from 'express';
import Fastify from 'fastify';
import { Passport } from 'passport';
import { BasicStrategy } from 'passport-http';
import { Strategy } from 'passport-lockout';
import { expect, it, onTestFinished } from 'vitest';
import { listen, open, send, site } from '../site.js';

const config = { presets: ['failed-logins' as const] };
const hitsOf = async (firewall: any) => (await firewall.stats()).rules[0].hits;
const basic = (password: string) => ({ headers: { authorization: `Basic ${btoa(`bob:${password}`)}` } });
const bob = { username: 'bob' };
const verify = (_name, password, done) => done(null, password === 'right' && bob);

async function behind(strategies: string[], { before = [], options = {} }: any = {}) {
  const made = await site({ config }, { before: [express.json(), ...before] });
  const passport = new Passport().use(new Strategy(verify)).use(new BasicStrategy(verify));
  made.routes.all('/in', passport.authenticate(strategies, { session: false, ...options }));
  return made;
}

it('counts no Basic challenge that is answered rightly, but a wrong answer', async () => {
  const { status, firewall } = await behind(['basic']);
  for (let count = 0; count < 12; count++) {
    expect([await status('/in'), await status('/in', basic('right'))]).toEqual([401, 200]);
  }
  expect(await status('/in', basic('wrong'))).toBe(401);
  await expect.poll(() => hitsOf(firewall)).toBe(1);
});

it('counts a wrong form password, even if the reply is a Basic challenge', async () => {
  const { status, firewall } = await behind(['local', 'basic']);
  expect(await status('/in?username=bob&password=wrong')).toBe(401);
  await expect.poll(() => hitsOf(firewall)).toBe(1);
});

it('counts no login that a later strategy lets in', async () => {
  const { status, firewall } = await behind(['local', 'basic']);
  for (const path of ['/in', '/in?username=bob&password=wrong', '/'])
    expect(await status(path, basic('right'))).toBe(200);
  expect(await hitsOf(firewall)).toBe(0);
});

it("counts a logged-in user's wrong guesses, and whatever markFailure marks", async () => {
  const session = (req, _res, next) => next(void Object.assign(req, { user: { username: 'mallory' } }));
  const { status, routes, firewall } = await behind(['local'], {
    before: [session],
    options: { failureRedirect: '/' },
  });
  routes.get('/code', (req, res) => void res.end(firewall.markFailure(req)));
  expect([await status('/in?username=bob&password=wrong'), await status('/code')]).toEqual([302, 200]);
  await expect.poll(() => hitsOf(firewall)).toBe(2);
});

it('sees a challenge that was given to writeHead', async () => {
  const { firewall } = open({ config });
  const { port } = await listen((req, res) => {
    firewall.middleware(req, res, () =>
      res.writeHead(401, req.url === '/' ? { 'WWW-Authenticate': 'Basic' } : {}).end(),
    );
  });
  for (const path of ['/', '/', '/plain']) await send(port, path);
  await expect.poll(() => hitsOf(firewall)).toBe(1);
});

it("counts Fastify's own replies under @fastify/express", async () => {
  const { firewall } = open({ config });
  const app = Fastify();
  onTestFinished(() => app.close());
  await app.register(fastifyExpress);
  app.use(firewall.middleware);
  app.post('/login', (_request, reply) => reply.code(401).send('No'));
  await app.listen({ host: '127.0.0.1', port: 0 });
  const { port } = app.server.address() as AddressInfo;
  const seen = [];
  while (seen.length < 11) seen.push((await send(port, '/login', { method: 'POST' })).status);
  expect(seen.slice(9)).toEqual([401, 403]);
});

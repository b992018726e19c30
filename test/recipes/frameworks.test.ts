import 'reflect-metadata';
import { randomBytes } from 'node:crypto';
import { createServer } from 'node:http';
import { NestFactory } from '@nestjs/core';
import express from 'express';
import { Passport } from 'passport';
import { Strategy } from 'passport-lockout';
import request from 'supertest';
import { describe, expect, it, onTestFinished } from 'vitest';
import { MINUTE } from '../support/clock.js';
import { runRecipe, statuses, world } from './recipe.js';

const frameworks = {
  async Express({ lockout, verify }) {
    const passport = new Passport().use(new Strategy({ lockout }, verify));
    const login = passport.authenticate('local', { session: false });
    return express().post('/login', express.json(), login, (_req, res) => res.send('Welcome'));
  },
  async NestJS(given) {
    class AuthService {
      validateUser = given.checkPassword;
    }
    const { AuthModule, LOCKOUT } = await runRecipe('The NestJS module', { options: given.options, AuthService });
    const logger = { log() {}, warn() {}, error: (error) => given.logged.push(error) };
    const app = await NestFactory.create(AuthModule, { logger, abortOnError: false });
    await app.init();
    onTestFinished(() => app.close());
    given.lockout = app.get(LOCKOUT).on('warning', () => {});
    return app.getHttpAdapter().getInstance();
  },
  async Fastify(given) {
    const findUserById = async (id) => ({ id });
    const { server } = await runRecipe('Fastify', { ...given, findUserById, sessionKey: randomBytes(32) });
    await server.ready();
    onTestFinished(() => server.close());
    return server.routing;
  },
  async Koa(given) {
    const { server } = await runRecipe('Koa', given);
    server.silent = true;
    server.middleware.unshift((ctx, next) => {
      ctx.cookies.set('theme', 'dark');
      return next();
    });
    return server.callback();
  },
};

describe.each(Object.entries(frameworks))('%s', (name, build) => {
  const OK = name === 'NestJS' ? 201 : 200;

  async function start(options = {}) {
    const given = { ...world(options), logged: [] };
    const server = createServer(await build(given));
    await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => void server.close());
    const login = (password, client = request(server), username = 'alice') =>
      client.post('/login').send({ username, password });
    return { ...given, server, login };
  }

  it('locks at the limit, says for how long, and opens again', async () => {
    const { login, checked, clock } = await start();
    expect(await statuses(['a', 'b', 'c'], login)).toEqual([401, 401, 429]);
    const refused = await login('right');
    expect([refused.status, refused.headers['retry-after']]).toEqual([429, '300']);
    expect(checked).toEqual(['a', 'b', 'c']);
    clock.advance(5 * MINUTE);
    expect(await login('right')).toMatchObject({ status: OK, text: 'Welcome' });
  });

  if (name === 'NestJS') {
    it('answers a refusal in words, and logs only an outage', async () => {
      let down = false;
      const find = async () => (down ? Promise.reject(new Error('No route')) : null);
      const { login, logged } = await start({ accounts: { find, findById: find, async setEnabled() {} } });
      await statuses(['a', 'b', 'c'], login);
      const body = { statusCode: 429, code: 'RATE_LIMITED', message: 'Too many failed attempts. Try again later.' };
      await login('right').expect(429, body);
      expect(logged).toEqual([]);
      down = true;
      await login('right', undefined, 'bob').expect(503);
      expect(logged).toHaveLength(1);
    });
  }

  it('answers 403 for a disabled account', async () => {
    const { login } = await start({ mode: 'disable' });
    expect(await statuses(['a', 'b', 'c', 'right'], login)).toEqual([401, 401, 429, 403]);
  });

  it('checks 3 of 30 parallel guesses', async () => {
    const { login, checked } = await start();
    await Promise.all(Array.from({ length: 30 }, (_, n) => login(`guess ${n}`)));
    expect(checked).toHaveLength(3);
  });

  it('does not count a fault', async () => {
    const { login } = await start();
    expect(await statuses(['fault', 'fault', 'fault', 'right'], login)).toEqual([500, 500, 500, OK]);
  });

  it('turns away a body without credentials unchecked', async () => {
    const { server, checked } = await start();
    const bodies = [{}, { username: { $ne: '' }, password: 'right' }];
    // The default guard of NestJS turns every fail() into a 401.
    const status = name === 'NestJS' ? 401 : 400;
    expect(await statuses(bodies, (body) => request(server).post('/login').send(body))).toEqual([status, status]);
    expect(checked).toEqual([]);
  });

  it("sees the client's address", async () => {
    const { login, lockout } = await start();
    const addresses: unknown[] = [];
    lockout.on('failure', ({ ip }) => addresses.push(ip));
    await login('wrong');
    expect(addresses).toEqual(['127.0.0.1']);
  });

  it('lets a trusted device through a lock that strangers caused, for each of its accounts', async () => {
    const { login, server } = await start({ trustedDevices: true });
    const browser = request.agent(server);
    for (const username of ['alice', 'bob']) await login('right', browser, username).expect(OK);
    for (const username of ['alice', 'bob']) {
      const stranger = (password) => login(password, undefined, username);
      expect(await statuses(['a', 'b', 'c'], stranger)).toEqual([401, 401, 429]);
      await login('right', browser, username).expect(OK);
      await stranger('right').expect(429);
    }
  });

  it("sets the device cookie beside the application's own", async () => {
    const { login } = await start({ trustedDevices: true });
    const cookies: string[] = (await login('right')).headers['set-cookie'];
    const own = { Fastify: ['session'], Koa: ['theme'] }[name] ?? [];
    const device = cookies.filter((cookie) => !own.includes(cookie.split('=')[0]));
    expect(cookies).toHaveLength(own.length + 1);
    expect(device).toEqual([expect.stringMatching(/HttpOnly.*SameSite|SameSite.*HttpOnly/)]);
  });
});

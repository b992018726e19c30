import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import express from 'express';
import { Passport } from 'passport';
import { Strategy } from 'passport-lockout';
import { altcha } from 'passport-lockout/challenge';
import { expect, it, onTestFinished } from 'vitest';
import { listen } from '../firewall/site.js';
import { formClient } from '../support/form-client.js';
import { accountsOf, runRecipe, world } from './recipe.js';

function browser(port: number) {
  const client = formClient(`http://127.0.0.1:${port}`);
  return { ...client, login: (password) => client.open('/login', { username: 'alice', password }) };
}

it('Express with its own views shows the challenge in its own form', async () => {
  const { lockout, verify } = world({ challengeAfter: 1, now: Date.now });
  const passport = new Passport().use(new Strategy({ lockout }, verify));
  const app = express().use(express.urlencoded());
  app.render = (_view, { challenge }: any, done: any) => done(null, `<form action="/login">${challenge}</form>`);
  await runRecipe('With your own views', { app, pageOptions: { lockout, challenge: altcha({ cost: 1 }) } });
  const authenticate = passport.authenticate('local', { session: false, failureRedirect: '/login' });
  app.post('/login', authenticate, (_req, res) => res.send('Welcome'));
  const { login, submit } = browser((await listen(app)).port);

  expect(await login('typo')).toMatchObject({ path: '/login', text: expect.stringContaining('<altcha-widget') });
  const refused = await login('right');
  expect(refused.path).toBe('/login');
  expect(await submit(refused, { username: 'alice', password: 'right' })).toMatchObject({ text: 'Welcome' });
});

it('NestJS with the recommended options sends a refused owner to the challenge and the link', async () => {
  const { checkPassword, options: base } = world();
  class AuthService {
    validateUser = checkPassword;
  }
  const { options } = await runRecipe('The options for NestJS', {
    store: undefined,
    accounts: accountsOf(new Map([[1, 'alice']])),
    process: { env: { LOCKOUT_SECRET: base.secret } },
  });
  const { AuthModule, LOCKOUT } = await runRecipe('The NestJS module', { options, AuthService });
  const app = await NestFactory.create(AuthModule, { logger: false, abortOnError: false });
  onTestFinished(() => app.close());
  const lockout = app.get(LOCKOUT).on('warning', () => {});
  const links: string[] = [];
  const sendUnlockLink = ({ url }) => links.push(url.replace('https://example.com', ''));
  await runRecipe('The pages on NestJS', { app, LOCKOUT, sendUnlockLink });
  await app.init();
  const { login, open, submit } = browser((await listen(app.getHttpAdapter().getInstance())).port);

  for (const guess of ['a', 'b', 'c']) expect(await login(guess)).toMatchObject({ status: 401 });
  expect(await login('right')).toMatchObject({
    path: '/login-rate-limited',
    text: expect.stringContaining('<altcha-widget'),
  });
  for (let n = 0; n < 2; n++) {
    await expect(lockout.attempt({ username: 'alice', challengePassed: true }, () => false)).rejects.toThrow();
  }
  expect((await login('right')).text).toContain('5 minutes');
  await submit(await open('/unlock'), { username: 'alice' });
  await expect.poll(() => links).toHaveLength(1);
  await submit(await open(links[0]));
  expect(await login('right')).toMatchObject({ text: 'Welcome' });
});

import { randomBytes } from 'node:crypto';
import { Authenticator } from '@fastify/passport';
import secureSession from '@fastify/secure-session';
import koaPassport from 'koa-passport';
import { Strategy } from 'passport-lockout';
import { altcha } from 'passport-lockout/challenge';
import { describe, expect, it, onTestFinished } from 'vitest';
import { listen, open } from '../firewall/site.js';
import { formClient } from '../support/form-client.js';
import { runRecipe, world } from './recipe.js';

const BOB = 2;

const frameworks = {
  async Fastify({ fastify: server }, given) {
    const auth = new Authenticator();
    server.register(secureSession, { key: randomBytes(32) });
    server.register(auth.initialize()).register(auth.secureSession());
    auth.registerUserSerializer(async ({ id }) => id);
    auth.registerUserDeserializer(async (id) => ({ id }));
    auth.use('local', new Strategy({ lockout: given.lockout }, given.verify));
    const administratorName = async (id) => id === BOB && 'bob';
    await runRecipe('The pages, the console and the firewall on Fastify', {
      ...given,
      server,
      auth,
      administratorName,
    });
    await server
      .get('/', async () => 'Home')
      .get('/login', async () => 'Form')
      .ready();
    onTestFinished(() => server.close());
    return server.routing;
  },
  async Koa({ koa: server }, given) {
    const sessions = new Map();
    server.silent = true;
    server.use((ctx, next) => {
      const id = ctx.cookies.get('session') ?? randomBytes(8).toString('hex');
      if (!sessions.has(id)) sessions.set(id, { regenerate: (done) => done(), save: (done) => done() });
      ctx.session = sessions.get(ctx.cookies.set('session', id) && id);
      return next();
    });
    koaPassport.serializeUser((user, done) => done(null, user));
    koaPassport.deserializeUser((user, done) => done(null, user));
    const administratorName = async (user) => user?.id === BOB && 'bob';
    await runRecipe('The pages, the console and the firewall on Koa', { ...given, server, administratorName });
    return server.use((ctx) => Object.assign(ctx, { body: 'Home' })).callback();
  },
};

describe.each(Object.entries(frameworks))('on %s, behind a proxy', (_, mount) => {
  async function start(options = {}) {
    const given = world({ trustedDevices: true, now: Date.now, ...options });
    const { firewall, warnings } = open({ config: { presets: [{ id: 'failed-logins', limit: 6 }] } });
    const links: string[] = [];
    const pageOptions = {
      lockout: given.lockout,
      challenge: altcha({ cost: 1 }),
      baseUrl: 'https://example.com',
      sendUnlockLink: ({ url }) => links.push(url.replace('https://example.com', '')),
    };
    const servers = await runRecipe('Fastify and Koa behind a proxy', {});
    const { port } = await listen(await mount(servers, { ...given, firewall, pageOptions }));
    await firewall.ready;
    function client(forwardedFor: string) {
      const browser = formClient(`http://127.0.0.1:${port}`, { 'x-forwarded-for': forwardedFor });
      return { ...browser, login: (username, password) => browser.open('/login', { username, password }) };
    }
    return { ...given, port, firewall, warnings: () => [...warnings, ...given.warnings], links, client };
  }

  it('shows the failure pages, and unlocks by a link', async () => {
    const { client, links } = await start();
    const { login, open, submit } = client('192.0.2.1');
    const failure = await login('alice', 'a');
    expect(failure).toMatchObject({ status: 200, path: '/login-failure' });
    await submit(failure, { username: 'alice', password: 'b' });
    expect(await login('alice', 'c')).toMatchObject({
      path: '/login-rate-limited',
      text: expect.stringContaining('5 minutes'),
    });
    await submit(await open('/unlock'), { username: 'alice' });
    await expect.poll(() => links).toHaveLength(1);
    await submit(await open(links[0]));
    expect(await login('alice', 'right')).toMatchObject({ path: '/', text: 'Home' });
    expect(await login('bob', 'fault')).toMatchObject({ status: 500 });
  });

  it('checks a password once its challenge is passed', async () => {
    const { client, checked } = await start({ challengeAfter: 1 });
    const { login, submit } = client('192.0.2.1');
    await login('alice', 'a');
    const challenge = await login('alice', 'right');
    expect([challenge.path, checked]).toEqual(['/login-rate-limited', ['a']]);
    await submit(challenge);
    expect(await login('alice', 'right')).toMatchObject({ path: '/' });
  });

  it('answers a due challenge in JSON, with its widget', async () => {
    const { client, port } = await start({ challengeAfter: 1 });
    await client('192.0.2.1').login('alice', 'a');
    const api = formClient(`http://127.0.0.1:${port}`, { accept: 'application/json' });
    const { status, text } = await api.open('/login', { username: 'alice', password: 'right' });
    expect([status, text]).toEqual([429, expect.stringContaining('"widget":')]);
  });

  it('opens the console to an administrator alone', async () => {
    const { client, lockout } = await start();
    const [alice, bob] = [client('192.0.2.1'), client('192.0.2.2')];
    expect(await bob.open('/admin/accounts')).toMatchObject({ status: 403 });
    await Promise.all([alice.login('alice', 'right'), bob.login('bob', 'right')]);
    await lockout.disable('carol');
    expect(await alice.open('/admin/accounts')).toMatchObject({ status: 403 });
    expect(await bob.open('/admin/accounts')).toMatchObject({ status: 200, text: expect.stringContaining('carol') });
    await bob.open('/admin/unlock', { name: 'carol', back: 'accounts' });
    expect(await lockout.status('carol')).toMatchObject({ state: 'open' });
  });

  it('bans the client and not the proxy, whatever the client claims', async () => {
    const { client, firewall, warnings } = await start();
    for (let n = 0; n < 7; n++) await client(`198.51.100.${n}, 192.0.2.1`).login(`name${n}`, 'wrong');
    await firewall.ban('192.0.2.3');
    const seen = await Promise.all(['192.0.2.1', '192.0.2.2', '192.0.2.3'].map((ip) => client(ip).open('/')));
    expect(seen.map(({ status }) => status)).toEqual([403, 200, 403]);
    expect(warnings().filter((code) => code.includes('PROXY'))).toEqual([]);
  });
});

import { createServer } from 'node:http';
import { createLockout } from 'passport-lockout';
import { altcha } from 'passport-lockout/challenge';
import { lockoutPages } from 'passport-lockout/pages';
import request from 'supertest';
import { describe, expect, it } from 'vitest';
import { MINUTE } from '../support/clock.js';
import { startSite, viewsFolder, words } from './site.js';

const FAILURE_PAGES = ['/login-failure', '/login-disabled', '/login-rate-limited'];

describe('the failure pages', () => {
  it.each(FAILURE_PAGES)('serves %s in each spelling, with safe headers', async (path) => {
    const { client } = await startSite();
    for (const spelling of [path, `${path}/`, path.toUpperCase(), `${path}?a=%`]) {
      const { headers } = await client.get(spelling).expect(200);
      expect(headers).toMatchObject({
        'content-type': 'text/html; charset=utf-8',
        'cache-control': 'no-store',
        'x-content-type-options': 'nosniff',
        'content-security-policy': expect.stringMatching(/^default-src 'none';.*frame-ancestors 'none'/),
      });
    }
    await client.head(path).expect(200);
    await client.post(path).expect(404);
  });

  it('says how long to wait, without a session, and counts down', async () => {
    const { client, lock, clock } = await startSite();
    const page = async () => words(await client.get('/login-rate-limited'));
    await lock();
    expect(await page()).toContain('Try again in 5 minutes.');
    clock.advance(3.5 * MINUTE);
    expect(await page()).toContain('Try again in 1 minute 30 seconds.');
    clock.advance(1.5 * MINUTE);
    expect(await page()).toContain('The wait is over.');
  });

  it('says that the account is now disabled, for real and invented names alike', async () => {
    const { client, lock } = await startSite({ lockoutOptions: { mode: 'disable' } });
    await lock('alice');
    const real = await client.get('/login-rate-limited');
    await lock('nobody');
    expect(words(real)).toContain('This account is now disabled.');
    expect((await client.get('/login-rate-limited')).text).toBe(real.text);
  });

  it('makes no claim when the note is missing or damaged', async () => {
    const { origin, login } = await startSite();
    await login('a');
    await login('b');
    const [name] = (await login('c')).headers['set-cookie'].at(-1).split('=');
    for (const value of ['', '<b>', '%', 'NaN', '1e999', '9'.repeat(400)]) {
      const page = await request(origin).get('/login-rate-limited').set('Cookie', `${name}=${value}`).expect(200);
      expect(words(page)).toContain('Wait a while');
    }
  });

  it('offers no unlock without sendUnlockLink', async () => {
    const { client, post } = await startSite({ sendUnlockLink: undefined, baseUrl: undefined });
    for (const path of FAILURE_PAGES) expect(words(await client.get(path))).not.toMatch(/unlock/i);
    await client.get('/unlock').expect(404);
    await post('/unlock', { username: 'alice' }).expect(404);
  });

  it('runs on plain node:http', async () => {
    const pages = lockoutPages({ lockout: createLockout(), loginUrl: '/signin' });
    const server = createServer((req, res) => pages(req, res, () => res.end('passed on')));
    await request(server)
      .get('/login-failure')
      .expect(200, /href="\/signin"/);
    await request(server).get('/other').expect('passed on');
  });
});

describe('render', () => {
  it('puts the CSRF token in forms, and asks for none on a page without a form', async () => {
    let asked = 0;
    const csrf = (req, _res, next) => {
      req.csrfToken = () => `token-${++asked}`;
      next();
    };
    const { client } = await startSite({ before: [csrf] });
    await client.get('/login-failure');
    await client.get('/login').expect(/name="_csrf" value="token-1"/);
    await client.get('/unlock').expect(/name="_csrf" value="token-2"/);
    await client.get('/login?csrfToken=given').expect(/name="_csrf" value="given"/);
  });

  it('takes other field names', async () => {
    const { client } = await startSite();
    await client.get('/login?usernameField=email&passwordField=pass').expect(/name="email".*name="pass"/s);
  });

  it("keeps the response's status, and renders the application's own templates", async () => {
    const views = viewsFolder({ 'gone.eta': "<% layout('layout', { title: 'Gone' }) %><%= it.why %>" });
    const { app, pages, client } = await startSite({ views });
    app.get('/old', (req, res) => pages.render(req, res.status(410), 'gone', { why: 'a < b' }));
    await client.get('/old').expect(410, /<h1>Gone<\/h1>\na &lt; b/);
  });
});

describe('views', () => {
  it('are replaced file by file', async () => {
    const views = viewsFolder({
      'layout.eta': '<main class="ours"><%~ it.body %></main>',
      'login-failure.eta': "<% layout('layout') %>Falsches Passwort",
    });
    const { client } = await startSite({ views });
    await client.get('/login-failure').expect('<main class="ours">Falsches Passwort</main>');
    await client.get('/login-disabled').expect(/^<main class="ours">.*ask an administrator/s);
  });

  it('get the wait as a number and res.locals, which replace nothing of ours', async () => {
    const views = viewsFolder({ 'login-rate-limited.eta': '<%= it.locals.say(it.waitSeconds) %> <%= it.loginUrl %>' });
    const translate = (_req, res, next) => {
      Object.assign(res.locals, { say: (seconds) => `Noch ${seconds / 60} Minuten`, loginUrl: '/other' });
      next();
    };
    const { client, lock } = await startSite({ views, before: [translate] });
    await lock();
    await client.get('/login-rate-limited').expect('Noch 5 Minuten /login');
  });

  it('get data of any plain name, beside the built-in parts', async () => {
    const views = viewsFolder({
      'own.eta': "<%= it.i18n %> <%= it.text %> <%= it.formScript %> <%~ include('parts/login-form') %>",
    });
    const { app, pages, client } = await startSite({ views });
    app.get('/own', (req, res) => pages.render(req, res, 'own', { i18n: 'a', text: 'b', formScript: 'c' }));
    await client.get('/own').expect(200, /^a b c .*Log in/s);
  });

  it('find a built-in part by any spelling of its path, and name one that is missing', async () => {
    const views = viewsFolder({ 'own.eta': "<% layout('/layout.eta') %><%~ include('./ways-back') %>" });
    const { app, pages, client } = await startSite({ views });
    app.get('/view/:name', (req, res) => pages.render(req, res, req.params.name));
    await client.get('/view/own').expect(200, /<main.*Back to login/s);
    await client.get('/view/none').expect(500, /no template .*none\.eta/);
  });

  it('may widen the policy', async () => {
    const contentSecurityPolicy = { 'script-src': "'self'", 'frame-ancestors': false };
    const { client } = await startSite({ contentSecurityPolicy });
    const policy = (await client.get('/login-failure')).headers['content-security-policy'];
    expect(policy).toContain("script-src 'self'");
    expect(policy).not.toContain('frame-ancestors');
  });
});

describe('options', () => {
  const lockout = createLockout({ secret: 'a secret for the pages' });
  const sendUnlockLink = () => {};

  it.each([
    [undefined, /the options must be an object/],
    [{}, /lockout must be the result of createLockout/],
    [{ lockout, baseURL: 'https://example.com' }, /Did you mean "baseUrl"/],
    [{ lockout, views: '/no/such/folder' }, /views must be the path of a folder/],
    [{ lockout, challenge: altcha }, /challenge must be the result of altcha/],
    [{ lockout: createLockout(), challenge: altcha() }, /challenge needs signatures. Give createLockout a secret/],
    [{ lockout, nameOf: 'acme' }, /nameOf must be a function/],
    [{ lockout, showRemaining: 'yes' }, /showRemaining must be/],
    [{ lockout, loginUrl: '' }, /loginUrl must be/],
    [{ lockout, sendUnlockLink }, /baseUrl must be the public address/],
    [{ lockout, sendUnlockLink, baseUrl: 'example.com' }, /baseUrl must be/],
    [{ lockout, sendUnlockLink, baseUrl: 'localhost:3000' }, /baseUrl must be/],
    [{ lockout, sendUnlockLink, baseUrl: 'https://example.com/?a=1' }, /baseUrl must be/],
    [{ lockout, sendUnlockLink: 'yes', baseUrl: 'https://example.com' }, /sendUnlockLink must be a function/],
    [{ lockout: createLockout(), sendUnlockLink, baseUrl: 'https://example.com' }, /Give createLockout a secret/],
    [{ lockout, contentSecurityPolicy: { scriptSrc: "'self'" } }, /written like "script-src"/],
    [{ lockout, contentSecurityPolicy: { 'script-src': 'a\nb' } }, /sources with spaces/],
  ])('names the fix for bad options (%#)', (options, message) => {
    expect(() => lockoutPages(options as any)).toThrow(message);
  });
});

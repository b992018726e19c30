import { createServer } from 'node:http';
import { Passport } from 'passport';
import { BadCredentialsError, createLockout, failureHandler, Strategy } from 'passport-lockout';
import { lockoutPages } from 'passport-lockout/pages';
import request from 'supertest';
import { describe, expect, it } from 'vitest';
import { startSite, viewsFolder, words } from './site.js';

const wrong = { username: 'alice', password: 'wrong' };
const actionOf = ({ text }) => /<form method="post" action="([^"]*)"/.exec(text)?.[1];

describe('after a wrong password', () => {
  it.each(['/login', '/login/password', '/login?next=%2Fcart'])(
    'the page has the form that went to %s',
    async (url) => {
      const { client, post } = await startSite();
      await post(url, wrong).expect('Location', '/login-failure');
      const page = await client.get('/login-failure').expect(200, /name="username".*name="password"/s);
      expect(actionOf(page)).toBe(url);
      expect(page.headers['content-security-policy']).not.toContain('form-action');
    },
  );

  it('the form keeps its CSRF token, unless the page can get one', async () => {
    const { client, post } = await startSite();
    await post('/login', { ...wrong, _csrf: 'a"b' });
    await client.get('/login-failure').expect(/name="_csrf" value="a&quot;b"/);
    const csrf = (req, _res, next) => {
      req.csrfToken = () => 'fresh';
      next();
    };
    const other = await startSite({ before: [csrf] });
    await other.post('/login', { ...wrong, _csrf: 'used' });
    await other.client.get('/login-failure').expect(/name="_csrf" value="fresh"/);
  });

  it.each([
    ['a field of its own', '/login', { ...wrong, code: '123456' }],
    ['another kind of token', '/login', { ...wrong, authenticity_token: 'x' }],
    ['a token too long for a cookie', '/login', { ...wrong, _csrf: 'x'.repeat(5000) }],
    ['another address', '/elsewhere', wrong],
    ['the password in the query', '/login?password=wrong', { username: 'alice' }],
  ])("the page links back to the application's form if that had %s", async (_, url, fields) => {
    const { client, post } = await startSite();
    await post('/login', wrong);
    await post(url, fields).expect('Location', '/login-failure');
    const page = await client.get('/login-failure').expect(/href="\/login">Try again/);
    expect(actionOf(page)).toBeUndefined();
  });

  it("the form keeps its CSRF token where req.csrfToken is the application's own text", async () => {
    const ownCsrf = (req, _res, next) => {
      req.csrfToken = 'token';
      next();
    };
    const { client, post } = await startSite({ before: [ownCsrf] });
    await post('/login', { ...wrong, _csrf: 'token' });
    await client.get('/login-failure').expect(200, /name="_csrf" value="token"/);
  });

  it("an application's own templates are not taken for the built-in pages' parts", async () => {
    const own = '<%= it.providers.length %>';
    const { client, login } = await startSite({
      views: viewsFolder({ 'login-form.eta': own, 'username-field.eta': own }),
    });
    await login('wrong');
    for (const path of ['/login', '/login-failure', '/unlock']) await client.get(path).expect(200, /name="username"/);
  });

  it('a planted cookie cannot send the password elsewhere', async () => {
    const { origin } = await startSite();
    const planted = (action) =>
      request(origin)
        .get('/login-failure')
        .set('Cookie', `lockout_retry=${encodeURIComponent(String(new URLSearchParams({ action })))}`);
    expect(actionOf(await planted('/login'))).toBe('/login');
    for (const action of [
      'https://other.example/login',
      '//other.example/login',
      '/\\other.example/login',
      '/login/../comments',
      '/login/%2e%2e/comments',
      '/login/..%2fcomments',
      '/login-other',
      'javascript:/login',
    ]) {
      expect(actionOf(await planted(action)), action).toBeUndefined();
    }
  });

  it.each([
    [{}, undefined],
    [{ showRemaining: true }, 1],
    [{ showRemaining: true, strategyOptions: { conceal: true } }, undefined],
  ])('with %j the tries left are shown as %s', async (options, left) => {
    const { client, login } = await startSite(options);
    const { headers } = await login('a');
    const shown = /You have (\d) tries left/.exec(words(await client.get('/login-failure')))?.[1];
    expect([shown, /remaining/.test(headers['set-cookie'])]).toEqual(left ? ['2', true] : [undefined, false]);
    expect((await login('b').accept('json')).body.remaining).toBe(left);
  });

  it('the tries left are shown where verify answers with a BadCredentialsError', async () => {
    const { login, verify } = await startSite({ showRemaining: true });
    verify.mockImplementation((_username, _password, done) => done(new BadCredentialsError()));
    expect((await login('a').accept('json')).body.remaining).toBe(2);
  });

  it('the tries left are not shown because other pages of the lockout show them', async () => {
    const { client, login, lockout } = await startSite();
    lockoutPages({ lockout, showRemaining: true });
    await login('a');
    expect(words(await client.get('/login-failure'))).not.toMatch(/tries left/);
  });
});

describe("the forms' fields", () => {
  it("are the Strategy's", async () => {
    const { client, post } = await startSite({ strategyOptions: { usernameField: 'email', passwordField: 'pass' } });
    const fields = />Email<.*name="email".*name="pass"/s;
    await client.get('/login').expect(fields);
    await post('/login', { email: 'alice', pass: 'wrong' });
    await client.get('/login-failure').expect(fields);
    await client.get('/unlock').expect(/>Email<.*name="username"/s);
  });

  it('stay the usual ones if any Strategy reads those', async () => {
    const { client, lockout } = await startSite({ strategyOptions: { usernameField: 'apiUser' } });
    new Strategy({ lockout }, () => {});
    await client.get('/login').expect(/name="username"/);
  });
});

it('failureHandler and the pages need only node:http', async () => {
  const lockout = createLockout({ limit: 2 });
  const pages = lockoutPages({ lockout });
  const onFailure = failureHandler({ loginRateLimitedUrl: '/login-rate-limited?from=é' });
  const strategy = new Strategy({ lockout }, (_username, _password, done) => done(null, false));
  const authenticate = new Passport().authenticate(strategy, { failWithError: true });
  const server = createServer((raw, res) =>
    pages(raw, res, async () => {
      const body = Object.fromEntries(new URLSearchParams((await raw.toArray()).join('')));
      const wrapper = { raw, body, method: raw.method, url: raw.url, headers: raw.headers };
      res.setHeader('Vary', 'Accept-Encoding');
      authenticate(wrapper, res, (error) => onFailure(error, raw, res, () => res.end('passed on')));
    }),
  );
  const client = request.agent(server);
  const login = () => client.post('/login').type('form').send(wrong);
  await login().expect(302).expect('Location', '/login-failure').expect('Vary', 'Accept-Encoding, Accept');
  expect(actionOf(await client.get('/login-failure'))).toBe('/login');
  await login().expect('Location', '/login-rate-limited?from=%C3%A9');
  await client.get('/login-rate-limited').expect(/5 minutes/);
  expect((await login().accept('json').expect(429)).body).toMatchObject({ code: 'RATE_LIMITED', disabled: false });
});

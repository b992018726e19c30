import { createRequire } from 'node:module';
import express5 from 'express';
import express4 from 'express4';
import { failureHandler, LockoutError, RateLimitedError, requireEnabled, Strategy } from 'passport-lockout';
import { describe, expect, test } from 'vitest';
import { fakeAccounts, inTurn, rig } from '../support/lockout.js';
import { loginApp, verifyAlice } from '../support/login-app.js';

describe.each([
  ['Express 4', express4],
  ['Express 5', express5],
])('on %s', (_, framework) => {
  async function site({ settings = {}, urls = {}, strategy = {}, verify = verifyAlice }: any = {}) {
    const rigged = rig(settings);
    const served = await loginApp((app, passport) => {
      passport.use(new Strategy({ lockout: rigged.lockout, ...strategy }, verify));
      app.use(requireEnabled(rigged.lockout));
      app.post('/login', passport.authenticate('local', { successRedirect: '/', failWithError: true }));
      app.post('/code', (_req, _res, next) =>
        rigged.lockout.attempt({ username: 'alice', scope: 'otp' }, () => false).catch(next),
      );
      app.get('/me', (req, res) => res.sendStatus(req.user ? 200 : 401));
      app.use(failureHandler(urls));
    }, framework);
    const pages = (count) => inTurn(count, async () => (await served.login()).headers.location);
    return { ...rigged, ...served, pages };
  }

  test.each([false, true])('each failure goes to its page (throwOnLockout %s)', async (throwOnLockout) => {
    const app = await site({ settings: { mode: 'disable' }, strategy: { throwOnLockout } });
    expect(await app.pages(4)).toEqual(['/login-failure', '/login-failure', '/login-rate-limited', '/login-disabled']);
    await app.login('', '').expect('Location', '/login-failure');
    await app.login('x', 'x'.repeat(600)).expect('Location', '/login-failure');
  });

  test('the URLs can be strings or functions, and conceal uses only the first', async () => {
    const urls = {
      loginFailureUrl: '/no',
      loginRateLimitedUrl: (req, error) => `${req.path}?wait=${error.retryAfter}`,
    };
    expect(await (await site({ urls })).pages(3)).toEqual(['/no', '/no', '/login?wait=300']);
    expect(await (await site({ urls, strategy: { conceal: true } })).pages(4)).toEqual(Array(4).fill('/no'));
  });

  test('a client that prefers JSON gets a problem document', async () => {
    const app = await site();
    const ask = (...args) =>
      app
        .login(...args)
        .accept('json')
        .expect('Content-Type', /application\/problem\+json/);
    expect((await ask().expect(401)).body).toMatchObject({
      status: 401,
      title: 'Unauthorized',
      code: 'BAD_CREDENTIALS',
    });
    expect((await ask('').expect(400)).body.code).toBe('MISSING_CREDENTIALS');
    await ask();
    expect((await ask().expect(429).expect('Retry-After', '300')).body).toMatchObject({
      code: 'RATE_LIMITED',
      retryAfter: 300,
    });
    await app.lockout.disable('alice');
    expect((await ask().expect(403)).body.code).toBe('ACCOUNT_DISABLED');
  });

  test.each(['application/vnd.api+json', 'application/json;q=0'])(
    'a client that takes %s is redirected',
    async (type) => {
      await (await site()).login().set('Accept', type).expect('Location', '/login-failure');
    },
  );

  test('errors from attempt() are handled too', async () => {
    const app = await site();
    await inTurn(2, () => app.http.post('/code').expect('Location', '/login-failure'));
    expect((await app.http.post('/code')).headers).toMatchObject({
      location: '/login-rate-limited',
      'retry-after': '300',
    });
  });

  test('faults pass on', async () => {
    const broken = await site({ verify: (_name, _password, done) => done(new Error('down')) });
    expect((await broken.login()).body).toMatchObject({ error: 'down' });
    const down = await site({ settings: { accounts: Object.assign(fakeAccounts(), { down: true }) } });
    expect((await down.login().expect(503)).body.name).toBe('StoreUnavailableError');
  });

  test.each([true, false])("a ban ends a live login; a stranger's timed lock does not (accounts %s)", async (has) => {
    const app = await site({ settings: has ? { accounts: fakeAccounts('alice') } : {} });
    const browser = app.browser();
    await app.login('right', 'alice', browser);
    await app.pages(3);
    expect((await browser.get('/me')).status).toBe(200);
    await app.lockout.disable('alice', has ? {} : { for: '1h' });
    expect((await browser.get('/me')).status).toBe(401);
    await app.lockout.unlock('alice');
    expect((await browser.get('/me')).status).toBe(401);
  });
});

test("another copy of the package knows this one's errors", async () => {
  const copy = createRequire(import.meta.url)('../../dist/index.js');
  const { login } = await loginApp((app, passport) => {
    passport.use(new Strategy({ lockout: { limit: 1 } }, verifyAlice));
    app.post('/login', passport.authenticate('local', { failWithError: true }), copy.failureHandler());
  });
  await login().expect('Location', '/login-rate-limited');
  class Own extends RateLimitedError {}
  const classes = [copy.LockoutError, copy.RateLimitedError, copy.AccountDisabledError, Own];
  const values = [new Own(), new copy.RateLimitedError(), new LockoutError('', 'RATE_LIMITED', 429), null];
  expect(values.map((value) => classes.map((one) => Number(value instanceof one)).join(''))).toEqual([
    '1101',
    '1100',
    '1000',
    '0000',
  ]);
});

test('a login works where the application keeps the text of the body in req.raw', async () => {
  const { login } = await loginApp((app, passport) => {
    passport.use(new Strategy(verifyAlice));
    app.use((req, _res, next) => next(void Object.assign(req, { raw: JSON.stringify(req.body) })));
    app.post('/login', passport.authenticate('local', { failWithError: true }), failureHandler());
  });
  await login().expect('Location', '/login-failure');
});

import { createLockout, memoryStore, requireEnabled, Strategy } from 'passport-lockout';
import { describe, expect, it } from 'vitest';
import { HOUR, testClock } from '../support/clock.js';
import { loginApp, verifyAlice } from '../support/login-app.js';

async function start(guards: 'every route' | 'one route', options = {}) {
  const clock = testClock();
  const lockout = createLockout({ store: memoryStore(), now: clock.now });
  const guard = requireEnabled(lockout, options);
  const site = await loginApp((app, passport) => {
    const enter = (req, res, next) => req.login({ username: 'alice' }, (error) => (error ? next(error) : res.end()));
    app.post('/before-the-upgrade', enter);
    if (guards === 'every route') app.use(guard);
    passport.use(new Strategy({ lockout }, verifyAlice));
    app.post('/login', passport.authenticate('local'), (_req, res) => res.end());
    app.post('/other-strategy', enter);
    app.get('/me', ...(guards === 'one route' ? [guard] : []), (req, res) => res.json(req.user?.username ?? null));
    const byToken = (req, _res, next) => {
      req.user = { username: req.query.as ?? 'alice' };
      next();
    };
    app.get('/api', byToken, guard, (req, res) => res.json(req.user?.username ?? null));
    app.post('/token', passport.authenticate('local', { session: false }), (_req, res) => res.end());
    app.post('/throws', (req, res, next) => {
      const fails = () => JSON.parse('not JSON');
      const options = { session: 'session' in req.query };
      passport.authenticate('local', (_error, user) => req.login(user, options, fails))(req, res, next);
    });
  });
  async function session(path = '/login') {
    const browser = site.browser();
    await browser.post(path).send({ username: 'alice', password: 'right' }).expect(200);
    return Object.assign(async () => (await browser.get('/me')).body, { browser });
  }
  return { ...site, clock, lockout, session };
}

describe("an administrator's ban", () => {
  it.each([
    ['every route', '/login'],
    ['one route', '/login'],
    ['every route', '/other-strategy'],
  ] as const)('ends a session that was never used until it was lifted (guarding %s, from %s)', async (guards, path) => {
    const { lockout, session } = await start(guards);
    const idle = await session(path);
    await lockout.disable('alice', { for: '1h' });
    await lockout.unlock('alice');
    const later = await session(path);
    expect([await idle(), await later(), await later()]).toEqual([null, 'alice', 'alice']);
    await idle.browser.post(path).send({ username: 'alice', password: 'right' });
    expect(await idle()).toBe('alice');
  });

  it('ends it also where the ban ran out, but a timed lock does not', async () => {
    const { lockout, session, clock, login } = await start('every route');
    const idle = await session();
    for (let count = 0; count < 5; count++) await login(`guess ${count}`);
    expect(await idle()).toBe('alice');
    await lockout.disable('alice', { for: '1h' });
    clock.advance(2 * HOUR);
    expect(await idle()).toBe(null);
  });

  it("ends it though another user's token has been sent with its cookie", async () => {
    const { lockout, session } = await start('one route');
    const idle = await session();
    await lockout.disable('alice');
    await lockout.unlock('alice');
    await idle.browser.get('/api?as=bob').expect('"bob"');
    expect(await idle()).toBe(null);
  });

  it('ends it though a login without a session has been sent with its cookie', async () => {
    const { lockout, session } = await start('one route');
    const idle = await session();
    await lockout.disable('alice');
    await lockout.unlock('alice');
    await idle.browser.post('/token').send({ username: 'alice', password: 'right' }).expect(200);
    expect(await idle()).toBe(null);
  });

  it('counts a session from before the upgrade from when it is first seen', async () => {
    const { lockout, session } = await start('every route');
    const old = await session('/before-the-upgrade');
    const banAndLift = () => lockout.disable('alice').then(() => lockout.unlock('alice'));
    await banAndLift();
    expect(await old()).toBe('alice');
    await banAndLift();
    expect(await old()).toBe(null);
  });
});

it.each(['/throws', '/throws?session'])('passes on what the callback of a login throws, at %s', async (path) => {
  const { http } = await start('every route');
  const { body } = await http.post(path).send({ username: 'alice', password: 'right' }).timeout(10_000).expect(500);
  expect(body.name).toBe('SyntaxError');
});

it.each([
  [{}, 200, null],
  [{ reject: true }, 403, { name: 'AccountDisabledError', error: 'This account is disabled.' }],
])('with %j, a banned holder of a token gets %i', async (options, status, body) => {
  const { lockout, http } = await start('one route', options);
  const first = await http.get('/api').expect(200, '"alice"');
  expect(first.headers['set-cookie']).toBeUndefined();
  await lockout.disable('alice');
  expect((await http.get('/api').expect(status)).body).toEqual(body);
});

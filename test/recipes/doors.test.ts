import express from 'express';
import session from 'express-session';
import { Passport } from 'passport';
import { Strategy } from 'passport-lockout';
import request from 'supertest';
import { describe, expect, it } from 'vitest';
import { runRecipe, statuses, withForm, world } from './recipe.js';
import { soapCaller } from './soap.js';

describe('HTTP Basic', () => {
  async function start(options = {}) {
    const given = withForm(options);
    await runRecipe('HTTP Basic', given);
    given.app.get('/api/me', (req, res) => res.json(req.user));
    return { ...given, basic: (password) => request(given.app).get('/api/me').auth('alice', password) };
  }

  it('challenges a wrong password, and shares its budget with the form', async () => {
    const { basic, form } = await start();
    await basic('right').expect(200, { id: 1, username: 'alice' });
    await basic('a').expect(401).expect('WWW-Authenticate', /Basic/);
    await form('b').expect(401);
    await basic('c').expect(429).expect('Retry-After', '300');
    await basic('right').expect(429);
    await form('right').expect(429);
  });

  it('with ignoreRepeats, survives a client that keeps an old password', async () => {
    const { basic } = await start({ ignoreRepeats: true });
    expect(await statuses(['old', 'old', 'old', 'old', 'right'], basic)).toEqual([401, 401, 401, 401, 200]);
  });
});

describe('SOAP', () => {
  async function start(guardOptions?: object) {
    const given = withForm();
    return { ...given, call: await soapCaller(given, guardOptions) };
  }

  it('shares one budget with the login form', async () => {
    const { call, form, checked } = await start();
    expect(await call('right')).toEqual({ status: 200, body: 'hello' });
    expect(await statuses(['a', 'b'], call)).toEqual([401, 401]);
    await form('c').expect(429);
    expect(await call('right')).toMatchObject({ status: 401 });
    expect(checked).toEqual(['right', 'a', 'b', 'c']);
  });

  it('with limiting off, counts nothing and passes a timed lock, but keeps a disabled account out', async () => {
    const { call, form, lockout } = await start({ rateLimited: false });
    expect(await statuses(['a', 'b', 'c', 'd'], call)).toEqual([401, 401, 401, 401]);
    expect(await statuses(['a', 'b', 'c'], form)).toEqual([401, 401, 429]);
    expect(await call('right')).toMatchObject({ status: 200 });
    await lockout.disable('alice');
    expect(await call('right')).toMatchObject({ status: 401 });
  });

  it('refuses a call without a token, and keeps the text of a fault to itself', async () => {
    const { call } = await start();
    expect(await call()).toMatchObject({ status: 401 });
    expect(await call('fault')).toEqual({ status: 500, body: expect.not.stringContaining('on fire') });
  });
});

describe('a one-time code', () => {
  async function start() {
    const { lockout, verify } = world();
    const passport = new Passport().use(new Strategy({ lockout }, verify));
    passport.serializeUser((user, done) => done(null, user));
    passport.deserializeUser((user, done) => done(null, user));
    const app = express();
    app.use(express.json(), session({ secret: 'sessions', resave: false, saveUninitialized: false }));
    app.use(passport.initialize(), passport.session());
    app.post('/login', passport.authenticate('local', { assignProperty: 'pending' }), (req, res) => {
      req.session.pending = req.pending;
      res.end();
    });
    app.get('/', (req, res) => res.json(req.user ?? null));
    const checkCode = async (_username, code) => code === '123456';
    await runRecipe('A one-time code', { app, lockout, checkCode, pendingUser: (req) => req.session.pending });
    const browser = request.agent(app);
    return {
      browser,
      password: () => browser.post('/login').send({ username: 'alice', password: 'right' }).expect(200),
      code: (code) => browser.post('/login/code').send({ code }),
    };
  }

  it('logs in with both factors only', async () => {
    const { browser, password, code } = await start();
    await code('123456').expect('Location', '/login');
    await password();
    await browser.get('/').expect('null');
    await code('123456').expect('Location', '/');
    await browser.get('/').expect({ id: 1, username: 'alice' });
  });

  it('is not refilled by the first factor', async () => {
    const { browser, password, code } = await start();
    await password();
    await code('000001').expect('Location', '/login-failure');
    await code('000002').expect('Location', '/login-failure');
    await password();
    await code('000003').expect('Location', '/login-rate-limited');
    await code('123456').expect('Location', '/login-rate-limited');
    await browser.get('/').expect('null');
  });
});

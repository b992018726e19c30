import { once } from 'node:events';
import { connect, createServer } from 'node:http2';
import { Passport } from 'passport';
import { Strategy as LocalStrategy } from 'passport-local';
import { failureHandler, memoryStore, requireEnabled, Strategy, trustDevice } from 'passport-lockout';
import { altcha } from 'passport-lockout/challenge';
import { lockoutPages } from 'passport-lockout/pages';
import { expect, onTestFinished, test } from 'vitest';
import { deferred, fakeAccounts, inTurn, rig, SECRET, tally, times, turn, watched } from '../support/lockout.js';
import { loginApp, verifyAlice } from '../support/login-app.js';

/** An application that answers with the status and the `info` that Passport gave. */
async function site(options = {}, lockoutOptions = {}, verify: any = verifyAlice, routes = (_app, _lockout) => {}) {
  const { lockout, warnings } = rig(lockoutOptions);
  const app = await loginApp((app, passport) => {
    passport.use(new Strategy({ lockout, ...options }, verify));
    app.post('/login', (req, res, next) =>
      passport.authenticate('local', (error, user, info, status) =>
        error ? next(error) : res.status(user ? 200 : (status ?? 401)).json(info),
      )(req, res),
    );
    routes(app, lockout);
  });
  const statuses = (count, send) => inTurn(count, async (index) => (await send(index)).status);
  return { ...app, lockout, warnings, statuses };
}

const sendCode = {
  body: (post, code) => post.send({ code }),
  'a nested field': (post, code) => post.send({ second: { code } }),
  'the query': (post, code) => post.query({ code }),
  'a header': (post, code) => post.set('X-OTP', code),
};

test.each(Object.entries(sendCode))('ignoreRepeats counts each new one-time code in %s', async (_, send) => {
  const app = await site(
    { passReqToCallback: true },
    { secret: SECRET, ignoreRepeats: true },
    (_req, _name, _password, done) => done(null, false),
  );
  expect(await app.statuses(5, (index) => send(app.login('right'), '7').send({ _csrf: `t${index}` }))).toEqual(
    Array(5).fill(401),
  );
  expect(await app.statuses(2, (index) => send(app.login('right'), `${index}`))).toEqual([401, 429]);
});

test('countFailure passes a failure on uncounted, clears nothing, and still spends the site', async () => {
  const verify = (_name, password, done) => done(null, false, { message: password === 'right' ? 'Confirm' : 'Wrong' });
  const app = await site({ countFailure: ({ message }) => message !== 'Confirm' }, { perSite: { limit: 7 } }, verify);
  await app.login();
  for (const _ of [1, 2, 3, 4, 5, 6]) await app.login('right').expect(401, { message: 'Confirm' });
  expect((await app.lockout.status('alice')).failures).toBe(1);
  expect((await app.login('right')).body).toMatchObject({ challenge: true });
});

test('a refusal keeps its message in JSON, refusalInfo reshapes it, and no reply has the tries left', async () => {
  const [plain, shaped] = [await site(), await site({ refusalInfo: ({ message }) => ({ msg: message }) })];
  for (const app of [plain, shaped]) await app.statuses(3, () => app.login());
  const message = 'Too many failed attempts. Try again later.';
  expect((await plain.login()).body).toMatchObject({ message, code: 'RATE_LIMITED', retryAfter: 300 });
  await shaped.login().expect(429, { msg: message });
  const error = await plain.lockout.attempt({ username: 'bob' }, () => false).catch((thrown) => thrown);
  expect([error.remaining, JSON.stringify(error)]).toEqual([2, expect.not.stringContaining('remaining')]);
});

test('nameOf keeps tenants apart under every spelling, and verify gets what was typed', async () => {
  const accounts = fakeAccounts('a/admin', 'b/admin');
  const typed = [];
  const verify = (name, _password, done) => done(null, !typed.push(name));
  const app = await site(
    { nameOf: (req, name) => `${req.query.tenant}/${name}` },
    { mode: 'disable', accounts },
    verify,
  );
  const names = ['admin', ' admin', 'ADMIN'];
  expect(await app.statuses(3, (index) => app.login('x', names[index]).query({ tenant: 'b' }))).toEqual([
    401, 401, 429,
  ]);
  expect([typed, accounts.rows.map(({ enabled }) => enabled)]).toEqual([names, [true, false]]);
});

test.each([
  [{}, 'bob'],
  [{ usernameOf: (user) => user.login }, 'b.login'],
  [{ nameOf: (_req, name) => `acme/${name}` }, 'acme/bob'],
])('a banned user is refused when verify finds him by his email address (%j)', async (options, banned) => {
  const app = await site(options, {}, (_name, _password, done) => done(null, { username: 'bob', login: 'b.login' }));
  await app.login('right', 'bob@example.com').expect(200);
  await app.lockout.disable(banned);
  await app.login('right', 'bob@example.com').expect(403);
});

test('challengePassed gets the request, and conceal keeps the challenge but not the wait', async () => {
  const app = await site(
    { conceal: true, challengePassed: async (req) => req.body.answer === 42 },
    { perSite: { limit: 1 } },
  );
  await app.login();
  const { body, headers } = await app.login('right');
  expect([body.challenge, body.retryAfter, headers['retry-after']]).toEqual([true, undefined, undefined]);
  await app.login('right').send({ answer: 42 }).expect(200);
  expect(app.warnings).toEqual([]);
});

test('trustDevice lets a browser past a lock, and calling it again gives no second budget', async () => {
  const app = await site({}, { secret: SECRET, trustedDevices: true }, verifyAlice, (app, lockout) =>
    app.post('/sign-up', (req, res) => trustDevice(lockout, req, 'Alice').then(() => res.end())),
  );
  const browser = app.browser();
  await app.statuses(3, () => app.login());
  const tries = await app.statuses(3, () => browser.post('/sign-up').then(() => app.login('wrong', 'alice', browser)));
  expect(tries).toEqual([401, 401, 429]);
  await expect(trustDevice(rig().lockout, {}, 'alice')).rejects.toThrow(/trustedDevices/);
});

test('an untrusted proxy is warned of without perAddress', async () => {
  const app = await site();
  await app.login().set('X-Forwarded-For', '192.0.2.1');
  expect(app.warnings).toEqual(['PROXY_NOT_TRUSTED']);
});

test.each([
  [
    'another strategy knows the user',
    () => new LocalStrategy((name, _password, done) => done(null, { name })),
    ['CHAINED_STRATEGIES'],
  ],
  ['two share a lockout', (lockout) => new Strategy({ lockout }, verifyAlice), ['CHAINED_STRATEGIES']],
  ['neither does', () => new LocalStrategy(verifyAlice), []],
])('a chain in which %s', async (_, other, expected) => {
  const { lockout, warnings } = rig();
  const app = await loginApp((app, passport) => {
    passport.use(new Strategy({ lockout }, verifyAlice)).use('other', other(lockout));
    app.post(
      '/login',
      passport.authenticate(['local', 'other'], { failWithError: true }),
      (_req, res) => res.end(),
      failureHandler(),
    );
  });
  await app.login();
  await turn();
  expect(warnings).toEqual(expected);
});

test('requireEnabled follows userProperty', async () => {
  const { lockout } = rig();
  const app = await loginApp((app, passport) => {
    passport.use(new Strategy({ lockout }, verifyAlice));
    app.use((req, _res, next) => next(void delete req.user));
    app.use(passport.initialize({ userProperty: 'member' }), passport.session(), requireEnabled(lockout));
    app.post('/login', passport.authenticate('local'), (_req, res) => res.end());
    app.get('/', (req, res) => res.json(req.member?.username ?? null));
  });
  const browser = app.browser();
  await app.login('right', 'alice', browser);
  await browser.get('/').expect('"alice"');
  await lockout.disable('alice');
  await browser.get('/').expect('null');
});

test('parallel requests of one user through requireEnabled share reads, none older than the request', async () => {
  const store = watched(memoryStore());
  const app = rig({ store });
  const middleware = requireEnabled(app.lockout);
  const userAfter = (req: any = { user: { username: 'alice' } }) =>
    new Promise((done) => middleware(req, {} as any, () => done(req.user)));
  expect(tally((await times(100, () => userAfter())).map(Boolean))).toEqual({ true: 100 });
  expect(store.calls.filter(([method]) => method === 'get').length).toBeLessThanOrEqual(2);
  await app.twin().lockout.disable('alice');
  expect(await userAfter()).toBe(undefined);
});

test('cancelling HTTP/2 streams is no way round perAddress', async () => {
  const { lockout } = rig({ perAddress: { limit: 3 } });
  let checks = 0;
  const passport = new Passport().use(new Strategy({ lockout }, (_name, _password, done) => done(null, !++checks)));
  let [arrived, answered] = [deferred(), deferred()];
  const server = createServer(async (req: any, res) => {
    arrived.resolve();
    await once(req.stream, 'close');
    req.body = { username: req.url, password: 'x' };
    passport.authenticate('local', answered.resolve)(req, res);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = connect(`http://127.0.0.1:${(server.address() as any).port}`);
  onTestFinished(() => void client.close(() => server.close()));
  for (let index = 0; index < 10; index++) {
    [arrived, answered] = [deferred(), deferred()];
    const stream = client.request({ ':method': 'POST', ':path': `/${index}` }).on('error', () => {});
    await arrived.promise;
    stream.close(8);
    await answered.promise;
  }
  expect(checks).toBe(3);
});

test('a verify that scrubs the code from the body still has each one counted', async () => {
  const verify = (req, _name, _password, done) => done(null, !delete req.body.code);
  const app = await site({ passReqToCallback: true }, { secret: SECRET, ignoreRepeats: true }, verify);
  expect(await app.statuses(3, (code) => app.login('right').send({ code }))).toEqual([401, 401, 429]);
});

test('a body that is nested too deeply to compare is counted, and keeps no slot', async () => {
  const slow = (name, password, done) => setImmediate(verifyAlice, name, password, done);
  const app = await site({}, { secret: SECRET, ignoreRepeats: true }, slow);
  const deep = (password) =>
    app.http
      .post('/login')
      .type('json')
      .send(`{"username":"alice","password":"${password}","x":${'['.repeat(20_000)}${']'.repeat(20_000)}}`);
  expect((await times(8, () => deep('right'))).map(({ status }) => status)).toEqual(Array(8).fill(200));
  expect(await app.statuses(3, () => deep('wrong'))).toEqual([401, 401, 429]);
});

test('after forgetDevices, trustDevice makes the browser a new device', async () => {
  const app = await site({}, { secret: SECRET, trustedDevices: true }, verifyAlice, (app, lockout) =>
    app.post('/reset', (req, res) => trustDevice(lockout, req, 'alice').then(() => res.end())),
  );
  const browser = app.browser();
  await browser.post('/reset');
  await app.statuses(6, () => app.login('wrong', 'alice', browser));
  await app.lockout.forgetDevices('alice');
  await browser.post('/reset');
  await app.login('right', 'alice', browser).expect(200);
});

test('a failureRedirect that leads past the challenge is warned of', async () => {
  const { lockout, warnings } = rig({ challengeAfter: 0, secret: SECRET });
  const app = await loginApp((app, passport) => {
    passport.use(new Strategy({ lockout }, verifyAlice));
    app.use(lockoutPages({ lockout, challenge: altcha() }));
    app.post('/login', passport.authenticate('local', { failureRedirect: '/login' }));
  });
  await app.login('right').expect(302);
  expect(warnings).toEqual(['NO_CHALLENGE']);
});

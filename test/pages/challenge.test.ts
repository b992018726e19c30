import { createHmac } from 'node:crypto';
import { createServer } from 'node:http';
import express from 'express';
import { memoryStore } from 'passport-lockout';
import { altcha } from 'passport-lockout/challenge';
import request from 'supertest';
import { describe, expect, it, vi } from 'vitest';
import { MINUTE } from '../support/clock.js';
import { solve, startSite, viewsFolder, words } from './site.js';

const ANSWER = '/login-rate-limited?lockout-pages=answer';
const addressFromHeader = (req, _res, next) => {
  Object.defineProperty(req, 'ip', { value: req.get('X-Address') ?? '127.0.0.1' });
  next();
};

/** A site whose budget of two wrong passwords has been spent. */
async function sprayed({ lockoutOptions = {}, ...options }: any = {}) {
  const site = await startSite({
    challenge: altcha({ cost: 1 }),
    before: [addressFromHeader],
    lockoutOptions: { limit: 5, perSite: { limit: 2, lockFor: '1h' }, ...lockoutOptions },
    ...options,
  });
  const stranger = (fields) => request(site.origin).post('/login').type('form').send(fields);
  for (const username of ['a', 'b', 'c']) await stranger({ username, password: 'guess' });
  site.verify.mockClear();
  const answer = async () => solve(await request(site.origin).get('/login'));
  const loginWith = (altcha, password = 'right') => stranger({ username: 'alice', password, altcha }).accept('json');
  return { ...site, stranger, answer, loginWith };
}
const asks = ({ text }) => text.includes('<altcha-widget');
const passIn = ({ headers }) => headers['set-cookie'][0].split(';')[0];

describe("while the site's budget is spent", () => {
  it('the login page asks first, and only then', async () => {
    const { client, post, clock } = await sprayed();
    await post('/login', {
      username: 'alice',
      password: 'right',
      altcha: await solve(await client.get('/login')),
    }).expect('Welcome');
    clock.advance(61 * MINUTE);
    const quiet = await client.get('/login');
    expect([asks(quiet), quiet.headers['content-security-policy'].includes('nonce')]).toEqual([false, false]);
  });

  it('the failure page asks again, but a trusted browser is not asked', async () => {
    const { client, post } = await sprayed({ lockoutOptions: { trustedDevices: true } });
    await post('/login', { username: 'alice', password: 'typo', altcha: await solve(await client.get('/login')) });
    const altcha = await solve(await client.get('/login-failure'));
    await post('/login', { username: 'alice', password: 'right', altcha }).expect('Welcome');
    expect(asks(await client.get('/login'))).toBe(false);
  });

  it.each([
    ['no body parser', []],
    ['a body parser', [express.urlencoded()]],
  ])("the rate-limited page serves an application's own form, with %s", async (_, before) => {
    const { client, post, login, verify } = await sprayed({ before });
    await login('right').expect('Location', '/login-rate-limited');
    const page = await client.get('/login-rate-limited').expect(200);
    expect(words(page)).toMatch(/come back in 1 hour/);
    expect(words(page)).not.toMatch(/unlock/i);
    expect(asks(await post(ANSWER, { altcha: 'junk' }).expect(403))).toBe(true);
    expect(verify).not.toHaveBeenCalled();
    await post(ANSWER, { altcha: await solve(page) })
      .expect(302)
      .expect('Location', '/login');
    expect(asks(await client.get('/login'))).toBe(false);
    await login('right').expect('Welcome');
    await login('right').expect('Location', '/login-rate-limited');
  });

  it('JSON says that a challenge is due', async () => {
    const { body } = await (await sprayed()).login('right').accept('json').expect(429);
    expect(body).toMatchObject({ code: 'RATE_LIMITED', challenge: true, retryAfter: 3600 });
  });

  it('pages without a challenge name the wait, and offer no link', async () => {
    const { client, login } = await sprayed({ challenge: undefined });
    await login('right');
    const text = words(await client.get('/login-rate-limited'));
    expect([text.includes('Try again in 1 hour'), /unlock/i.test(text)]).toEqual([true, false]);
  });

  it("the widget loads under any mount path, layout and application's policy", async () => {
    const { client } = await sprayed({
      mount: '/auth',
      views: viewsFolder({ 'layout.eta': '<%~ it.body %>' }),
      contentSecurityPolicy: { 'script-src': 'https://cdn.example', 'style-src': "'unsafe-inline'" },
    });
    const { text, headers } = await client.get('/login');
    const [, nonce, src] = /<script type="module" nonce="([^"]*)" src="([^"]*)"/.exec(text)!;
    expect(headers['content-security-policy']).toContain(`script-src https://cdn.example 'nonce-${nonce}'`);
    expect(headers['content-security-policy']).toMatch(/style-src 'unsafe-inline'( 'self')*;/);
    for (const path of ['/login', '/auth/login-rate-limited']) {
      await client
        .get(path + src)
        .expect(200)
        .expect('Content-Type', /javascript/);
    }
  });
});

it.each([
  [
    { 'default-src': 'https://cdn.example' },
    /script-src https:\/\/cdn.example 'nonce-.*worker-src https:\/\/cdn.example blob:/,
  ],
  [{ 'default-src': false }, /^(?!.*(script|worker)-src)/],
])('a challenge takes away nothing that %j allows', async (contentSecurityPolicy, policy) => {
  const { client } = await sprayed({ contentSecurityPolicy });
  await client
    .get('/login')
    .expect('Content-Security-Policy', policy)
    .expect(/<altcha-widget/);
});

describe('one solution', () => {
  it('buys one check, in any spelling and by either way in, on two lockouts at once', async () => {
    const lockoutOptions = { store: Object.assign(memoryStore(), { shared: true }) };
    const sites = [await sprayed({ lockoutOptions }), await sprayed({ lockoutOptions })];
    const page = await sites[0].client.get('/login');
    const answers = [await solve(page), await solve(page, 100_000)];
    const cookie = passIn(await sites[0].post(ANSWER, { altcha: answers[0] }));
    const replies = await Promise.all(
      sites.flatMap((site) => [...answers.map((one) => site.loginWith(one)), site.loginWith('').set('Cookie', cookie)]),
    );
    expect(replies.map(({ status }) => status).sort()).toEqual([200, 429, 429, 429, 429, 429]);
    expect(sites.flatMap(({ verify }) => verify.mock.calls)).toHaveLength(1);
  });

  it.each([
    ['fallback', [200, 429, 200, 429]],
    ['deny', [503, 503, 503, 503]],
  ])('in an outage under %s, used twice on each of two lockouts, gives %j', async (onStoreError, expected) => {
    const lockoutOptions = { store: Object.assign(memoryStore(), { shared: true }), onStoreError };
    const [a, b] = [await sprayed({ lockoutOptions }), await sprayed({ lockoutOptions })];
    const answer = await a.answer();
    for (const call of ['swap', 'increment']) vi.spyOn(lockoutOptions.store, call).mockRejectedValue(new Error('down'));
    const statuses = [];
    for (const site of [a, a, b, b]) statuses.push((await site.loginWith(answer)).status);
    expect(statuses).toEqual(expected);
  });

  it('is worthless from another address, when forged, and when stale', async () => {
    const { post, answer, loginWith, clock, verify } = await sprayed();
    const altcha = await answer();
    const cookie = passIn(await post(ANSWER, { altcha }));
    await loginWith(altcha).set('X-Address', '192.0.2.1').expect(429);
    await loginWith('').set('Cookie', cookie).set('X-Address', '192.0.2.1').expect(429);
    await loginWith('')
      .set('Cookie', cookie.replace(/\.[\da-f]{64}\./, `.${'0'.repeat(64)}.`))
      .expect(429);
    for (const junk of ['junk', ['a', 'b'], 'x'.repeat(40_000)]) await loginWith(junk).expect(429);
    clock.advance(5 * MINUTE);
    await loginWith('').set('Cookie', cookie).expect(429);
    clock.advance(5 * MINUTE);
    await loginWith(altcha).expect(429);
    expect(verify).not.toHaveBeenCalled();
  });

  it('is carried and recorded in the documented formats', async () => {
    const store = memoryStore();
    const { loginWith, clock } = await sprayed({ lockoutOptions: { store } });
    const [until, solution] = [String(clock.now() + MINUTE), 'ab'.repeat(32)];
    const signed = JSON.stringify(['lockout:default', 'pass', '1', '127.0.0.1', until, solution]);
    const signature = createHmac('sha256', 'a secret for the pages').update(signed).digest('base64url');
    await loginWith('').set('Cookie', `lockout_challenge.default=1.${until}.${solution}.${signature}`).expect(200);
    expect(await store.get('lockout:default:solved', solution, clock.now())).toBe('{"v":1}');
  });

  it('lifts no lock and no ban', async () => {
    const { answer, loginWith, lockout, state } = await sprayed({ lockoutOptions: { limit: 3 } });
    for (const password of ['a', 'b', 'c']) await loginWith(await answer(), password);
    expect([await state(), (await loginWith(await answer())).status]).toEqual(['locked', 429]);
    await lockout.disable('alice');
    await loginWith(await answer()).expect(403);
  });
});

describe('the provider', () => {
  it('is asked at most 60 times a minute for a client that solves nothing', async () => {
    const verify = vi.fn(async (answer) => (answer.startsWith('right') ? answer : undefined));
    const { loginWith } = await sprayed({ challenge: { ...altcha(), verify } });
    for (let count = 0; count < 62; count++) await loginWith(`right ${count}`).expect(200);
    verify.mockClear();
    await Promise.all(Array.from({ length: 70 }, () => loginWith('junk').expect(429)));
    expect(verify).toHaveBeenCalledTimes(60);
  });

  it('gives a 503 and a warning if it cannot tell, and nothing is counted', async () => {
    const challenge = { ...altcha(), verify: () => Promise.reject(new Error('down')) };
    const { loginWith, post, warnings, lockout } = await sprayed({ challenge });
    await loginWith('answer', 'wrong').expect(503);
    await post(ANSWER, { altcha: 'answer' }).expect(503, /cannot be confirmed/);
    expect(warnings.map(({ code }) => code)).toContain('CHALLENGE_FAILED');
    expect(await lockout.status('alice')).toMatchObject({ failures: 0 });
  });

  it("sends a failure to make a widget to the application's error handler", async () => {
    const { client } = await sprayed({ challenge: { ...altcha(), widget: () => Promise.reject(new Error('broken')) } });
    await client.get('/login').expect(500, /broken/);
  });

  it('gives a 500 and a warning for that failure where there is no error handler', async () => {
    const { pages, warnings } = await sprayed({
      challenge: { ...altcha(), widget: () => Promise.reject(new Error('broken')) },
    });
    await request(createServer((req, res) => pages.render(req, res, 'login')))
      .get('/login')
      .expect(500, '');
    expect(warnings).toContainEqual(
      expect.objectContaining({ code: 'PAGE_FAILED', message: expect.stringMatching(/"login".*broken/) }),
    );
  });
});

it('gives an invented name the replies of a real one, through challenge and cap', async () => {
  const lockoutOptions = { limit: 2, cap: 12, challengeAfter: 1, trustedDevices: true };
  async function replies(username) {
    const baseUrl = 'http://example.com';
    const site = await startSite({ challenge: altcha({ cost: 1 }), showRemaining: true, baseUrl, lockoutOptions });
    const seen = [];
    let page = { text: '' };
    for (let step = 0; step < 9; step++) {
      const fields = { username, password: `guess ${step}`, ...(asks(page) && { altcha: await solve(page) }) };
      const { status, headers } = await site.post('/login', fields);
      page = await site.client.get(headers.location);
      const cookies = headers['set-cookie'].map((line) => line.replace(username, 'as typed'));
      seen.push([status, headers.location, cookies, headers['retry-after'], words(page)]);
      if (headers['retry-after']) site.clock.advance(headers['retry-after'] * 1000);
    }
    const { body } = await site.login('guess', username).accept('json');
    return { seen, body, checks: site.verify.mock.calls.length };
  }
  const real = await replies('alice');
  expect(await replies('nobody')).toEqual(real);
  expect(real).toMatchObject({ checks: 4, body: { capped: true } });
  expect(JSON.stringify(real.seen)).toMatch(/1 try left.*A quick check.*browsers that it knows/);
});

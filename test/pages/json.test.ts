import express from 'express';
import { Passport } from 'passport';
import { createLockout, failureHandler, Strategy, trustDevice } from 'passport-lockout';
import { altcha } from 'passport-lockout/challenge';
import { lockoutPages } from 'passport-lockout/pages';
import request from 'supertest';
import { expect, it, vi } from 'vitest';
import { startSite } from './site.js';

const DUE = { limit: 3, challengeAfter: 1, trustedDevices: true };
const FRONT = 'https://app.example.com';

it('describes a due challenge, with a script and a link that lead to the pages', async () => {
  const { login, client, origin } = await startSite({ mount: '/auth', challenge: altcha(), lockoutOptions: DUE });
  await client.get('/auth/login-failure');
  expect((await login('a').accept('json').expect(401)).body).not.toHaveProperty('unlockUrl');
  const { body, headers } = await login('b').accept('json').expect(429);
  expect(body).toMatchObject({ unlockUrl: `${origin}/auth/unlock`, widget: { field: 'altcha', tag: 'altcha-widget' } });
  expect(headers['set-cookie']).toBeUndefined();
  const script = await fetch(body.widget.script);
  expect([script.status, script.headers.get('cross-origin-resource-policy')]).toEqual([200, 'cross-origin']);
});

it('still refuses, and warns, if the widget cannot be made', async () => {
  const challenge = { ...altcha(), widget: () => Promise.reject(new Error('broken')) };
  const { login, warnings } = await startSite({ challenge, lockoutOptions: DUE });
  await login('a');
  expect((await login('b').accept('json').expect(429)).body.challenge).toBe(true);
  expect(warnings.map(({ code }) => code)).toContain('CHALLENGE_FAILED');
});

it('offers no link where none would help', async () => {
  const { login } = await startSite({ challenge: altcha(), lockoutOptions: { ...DUE, trustedDevices: false } });
  await login('a');
  expect((await login('b').accept('json').expect(429)).body).not.toHaveProperty('unlockUrl');
});

it('under conceal, gives every failure the link, and lets the widget and confirmDevice through', async () => {
  const lockoutOptions = { ...DUE, cap: 100, perPassword: { limit: 1 } };
  const { login, lockout, origin } = await startSite({
    challenge: altcha(),
    lockoutOptions,
    strategyOptions: { conceal: true },
  });
  const reply = async (password, name) => (await login(password, name).accept('json')).body;
  await lockout.disable('bob');
  const wrong = await reply('summer', 'alice');
  expect([wrong.status, wrong.unlockUrl, await reply('qzx', 'bob')]).toEqual([401, `${origin}/unlock`, wrong]);
  expect(await reply('qzx', 'alice')).toMatchObject({ widget: {}, unlockUrl: wrong.unlockUrl });
  expect(await reply('summer', 'carol')).toMatchObject({ confirmDevice: true, unlockUrl: wrong.unlockUrl });
});

it.each([[[]], [[express.json()]]])('asks for a link and uses it, with or without a parser (%#)', async (before) => {
  const { lock, client, links, origin } = await startSite({
    before,
    lockoutOptions: { cap: 15, trustedDevices: true },
  });
  const post = (body) => client.post('/unlock').accept('json').send(body);
  await lock();
  const [real, invented] = [await post({ username: 'alice' }).expect(202), await post({ username: 'x' }).expect(202)];
  expect([real.text, { ...real.headers, date: '' }]).toEqual([invented.text, { ...invented.headers, date: '' }]);
  const { token }: any = await vi.waitUntil(() => links[0], 10_000);
  const { body } = await post({ token })
    .expect(200)
    .expect('Cache-Control', 'no-store')
    .expect('Set-Cookie', /lockout_device=/);
  expect(body).toEqual({ username: 'alice', deviceToken: expect.any(String) });
  const login = request(origin).post('/login').type('form').set('Device-Token', body.deviceToken);
  await login.send({ username: 'alice', password: 'right' }).expect('Welcome');
  expect(
    (
      await post({ token })
        .expect(400)
        .expect('Content-Type', /problem\+json/)
    ).body.code,
  ).toBe('BAD_LINK');
});

it('keeps the id of a device that sends its token in the header, after a link and in trustDevice', async () => {
  const { app, lockout, origin, linkFor } = await startSite({ lockoutOptions: { cap: 15, trustedDevices: true } });
  app.post('/trust', (req, res) => trustDevice(lockout, req, 'alice').then(() => res.end()));
  const [own, bobs] = [await lockout.issueDeviceToken('alice'), await lockout.issueDeviceToken('bob')];
  const post = (path) => request(origin).post(path).accept('json').set('Device-Token', `${own}~${bobs}`);
  const redeemed = await post('/unlock').send({ token: (await linkFor()).token });
  const trusted = await post('/trust');
  const ids = [own, redeemed.body.deviceToken, trusted.headers['device-token']].map((token) => token.split('.')[1]);
  expect(ids).toEqual([ids[0], ids[0], ids[0]]);
  expect(String([redeemed.headers['set-cookie'], trusted.headers['set-cookie']])).not.toContain('~');
});

it.each([
  ['{"username": {"$ne": ""}}', 400],
  ['[]', 400],
  ['{"username": "secret', 400],
  [JSON.stringify({ username: 'a'.repeat(20_000) }), 413],
])('names what is wrong with a body, and quotes none of it (%#)', async (text, status) => {
  const { body } = await (await startSite()).client
    .post('/unlock')
    .accept('json')
    .type('json')
    .send(text)
    .expect(status);
  expect([body.code, body.detail.includes('secret')]).toEqual(['BAD_INPUT', false]);
});

it('takes posts from the origins that are named, and from no others', async () => {
  const { client } = await startSite({ origins: [`${FRONT}/`] });
  const from = (Origin) =>
    client.post('/unlock').accept('json').set({ Origin, 'Sec-Fetch-Site': 'cross-site' }).send({ username: 'a' });
  await from(FRONT).expect(202);
  for (const other of [`${FRONT}:8443`, `${FRONT}.evil.test`, 'http://app.example.com', 'null']) {
    expect((await from(other).expect(403)).body.code).toBe('CROSS_SITE');
  }
});

it.each(['*', 'null', 'https://*.example.com', `${FRONT}/path`, 'example.com', 7])(
  'refuses the origin %j',
  (origin) => {
    expect(() => lockoutPages({ lockout: createLockout(), origins: [origin as any] })).toThrow(
      /origins must be a list of exact/,
    );
  },
);

it.each([
  [{}, 302],
  [{ json: true }, 401],
])('failureHandler(%j) answers a JSON post that names no preference with %i', async (options, status) => {
  const strategy = new Strategy((_username, _password, done) => done(null, false));
  const login = new Passport().authenticate(strategy, { failWithError: true });
  const app = express().post('/login', express.json(), login, failureHandler(options));
  await request(app).post('/login').send({ username: 'alice', password: 'a' }).expect(status);
});

import express from 'express';
import express4 from 'express4';
import request from 'supertest';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { lockoutInternals } from '../../src/lockout/internals.js';
import { HOUR, MINUTE } from '../support/clock.js';
import { startSite, words } from './site.js';

const eventually = <T>(read: () => T) => expect.poll(read, { timeout: 10_000 });

describe('an unlock link', () => {
  it('survives a mail scanner: of two GETs and two POSTs, only the first POST unlocks', async () => {
    const { linkFor, client, post, state, lock, clock } = await startSite({ lockoutOptions: { mode: 'disable' } });
    const { path, token } = await linkFor();
    await client.get(path).expect(200, /Unlock my account/);
    await client.get(path).expect(200, /Unlock my account/);
    await client.post(path).expect(400);
    expect(await state()).toBe('disabled');
    await post('/unlock', { token }).expect(200, /Your account is unlocked/);
    expect(await state()).toBe('open');
    await lock();
    clock.advance(MINUTE + 1);
    await post('/unlock', { token }).expect(400, /This link does not work/);
    expect(await state()).toBe('disabled');
  });

  it('trusts the device that used it', async () => {
    const { linkFor, post, login, origin } = await startSite({ lockoutOptions: { trustedDevices: true } });
    await post('/unlock', { token: (await linkFor()).token }).expect(200);
    const stranger = (password) => request(origin).post('/login').type('form').send({ username: 'alice', password });
    for (const password of ['a', 'b', 'c']) await stranger(password);
    await stranger('right').expect('Location', '/login-rate-limited');
    await login('right').expect('Welcome');
  });

  it('does not work when damaged, expired or overtaken by a ban', async () => {
    const { linkFor, post, state, clock, lockout } = await startSite({ lockoutOptions: { mode: 'disable' } });
    const [alice, bob] = [await linkFor('alice'), await linkFor('bob')];
    await lockout.disable('bob');
    for (const token of [alice.token.slice(0, -2), '\0', '.'.repeat(5000), bob.token]) {
      await post('/unlock', { token }).expect(400, /This link does not work/);
    }
    clock.advance(HOUR + 1);
    await post('/unlock', { token: alice.token }).expect(400, /This link does not work/);
    expect([await state('alice'), await state('bob')]).toEqual(['disabled', 'disabled']);
  });

  it('is offered again after an outage', async () => {
    const { linkFor, post, accounts, clock } = await startSite({ lockoutOptions: { mode: 'disable' } });
    const { token } = await linkFor();
    clock.advance(5000);
    for (const read of [accounts.find, accounts.findById]) read.mockRejectedValue(new Error('down'));
    expect((await post('/unlock', { token }).expect(503, /unavailable/)).text).toContain(token);
    for (const read of [accounts.find, accounts.findById]) read.mockReset();
    await post('/unlock', { token }).expect(200);
  });

  it.each([
    ['https://example.com', '', 'https://example.com/unlock'],
    ['https://example.com/', '/auth', 'https://example.com/auth/unlock'],
    ['https://example.com/shop/auth/', '/auth', 'https://example.com/shop/auth/unlock'],
  ])('begins with baseUrl %s under mount "%s", whatever Host says', async (baseUrl, mount, expected) => {
    const { app, lock, post, links, client } = await startSite({ baseUrl, mount });
    app.set('trust proxy', true);
    await lock();
    await post(`${mount}/unlock`, { username: 'alice' }).set({ Host: 'evil.test', 'X-Forwarded-Host': 'evil.test' });
    await eventually(() => links.map(({ url }) => url.split('?')[0])).toEqual([expected]);
    expect((await client.get(`${mount}/login-disabled`)).text).toContain(`href="${new URL(expected).pathname}"`);
  });

  it("is offered under this request's own mount path, by a route that comes before the pages", async () => {
    const { app, pages, client } = await startSite({ mount: '/unused' });
    const router = express.Router();
    router.get('/shut', (req, res) => pages.render(req, res, 'login-disabled')).use(pages);
    app.use('/:tenant', router);
    await client.get('/acme/shut').expect(/href="\/acme\/unlock"/);
    for (const other of ['/one/unlock', '/two/unlock']) await client.get(other);
    await client.get('/acme/shut').expect(/href="\/acme\/unlock"/);
  });

  it('never posts its token to another host under a mount path with a parameter', async () => {
    const { pages } = await startSite();
    const app = express().use((req, res, next) => pages(Object.assign(req, { baseUrl: '/\\evil.test' }), res, next));
    await request(app)
      .get('/unlock?token=t')
      .expect(/action="\/evil.test\/unlock"/);
  });
});

describe('asking for a link', () => {
  it("answers the same for every name, and sends to the locked account alone, by the account's own name", async () => {
    const { lock, post, links, lockout } = await startSite();
    await lock('alice');
    await lock('nobody');
    const made = vi.spyOn(lockoutInternals(lockout).links, 'create');
    const replies = [];
    for (const username of [' ＡLICE', 'alice', 'bob', 'nobody', 'unheard of']) {
      const { status, text, headers } = await post('/unlock', { username });
      replies.push({ status, text, headers: { ...headers, date: '' } });
      await eventually(() => made.mock.settledResults.filter(({ type }) => type === 'fulfilled')).toHaveLength(
        replies.length,
      );
    }
    expect(replies).toEqual(Array(5).fill({ ...replies[0], status: 200 }));
    expect(links.map(({ username }) => username)).toEqual(['alice']);
  });

  it('has answered in full before it looks the name up', async () => {
    let response: any;
    const remember = (_req, res, next) => {
      response = res;
      next();
    };
    const { post, accounts } = await startSite({ before: [remember] });
    const answered: boolean[] = [];
    accounts.find.mockImplementation(async () => {
      answered.push(response.writableEnded);
      return null;
    });
    await post('/unlock', { username: 'alice' }).expect(200);
    await eventually(() => answered).not.toEqual([]);
    expect(answered).not.toContain(false);
  });

  it.each([
    ['rejects', async ({ url }) => Promise.reject(Object.assign(new Error(url), { code: 'EMESSAGE' })), 'EMESSAGE'],
    [
      'throws the link',
      ({ url }) => {
        throw url;
      },
      'unknown',
    ],
  ])('warns, without the link, when sendUnlockLink %s', async (_how, sendUnlockLink, kind) => {
    const { lock, post, warnings } = await startSite({ sendUnlockLink });
    await lock();
    await post('/unlock', { username: 'alice' }).expect(200);
    await eventually(() => warnings).toEqual([{ code: 'UNLOCK_LINK_FAILED', message: expect.stringContaining(kind) }]);
    expect(warnings[0].message).not.toMatch(/token|http/);
  });

  it.each([
    ['from one address', 1],
    ['in all', 20],
  ])('bounds the work in hand %s', async (_where, hosts) => {
    const { app, post, lockout, warnings } = await startSite();
    app.set('trust proxy', 1);
    const hanging = new Promise<undefined>((resolve) => onTestFinished(() => resolve(undefined)));
    const begun = vi.spyOn(lockoutInternals(lockout).links, 'create').mockReturnValue(hanging);
    const ask = (host) => post('/unlock', { username: 'alice' }).set('X-Forwarded-For', `192.0.2.${host}`);
    for (let host = 0; host < hosts; host++) await Promise.all(Array.from({ length: 10 }, () => ask(host)));
    expect(warnings).toEqual([]);
    await ask(hosts === 1 ? 0 : hosts).expect(200, /Check your messages/);
    expect(warnings.map(({ code }) => code)).toEqual(['UNLOCK_LINKS_DROPPED']);
    await eventually(() => begun.mock.calls.length).toBe(hosts * 10);
  });
});

describe('the form', () => {
  it.each([
    ['no parser', express, []],
    ['urlencoded', express, [express.urlencoded({ extended: true })]],
    ['a JSON parser only, on Express 4', express4, [express4.json()]],
    ['a raw parser', express, [express.raw({ type: '*/*' })]],
    ['a text parser', express, [express.text({ type: '*/*' })]],
  ])('is read with %s', async (_name, express, before) => {
    const { post, lockout, state } = await startSite({ express, before, mount: '/auth' });
    for (let n = 0; n < 3; n++) await lockout.attempt({ username: 'alice' }, () => false).catch(() => {});
    await post('/auth/unlock', { token: await lockout.createUnlockToken('alice') }).expect(200);
    expect(await state()).toBe('open');
  });

  it.each([
    ['', 400, 'Enter your username.'],
    ['username=+', 400, 'Enter your username.'],
    ['username[$ne]=', 400, 'Enter your username.'],
    ['%=%%&\0', 400, 'Enter your username.'],
    [`username=${'a'.repeat(513)}`, 400, 'at most 512 characters'],
    [`username=${'a'.repeat(100_000)}`, 413, 'too large'],
  ])('explains a bad body (%#)', async (body, status, message) => {
    const { post } = await startSite();
    expect(words(await post('/unlock', body).expect(status))).toContain(message);
  });

  it('ignores parsed fields that are not text', async () => {
    const { client } = await startSite({ before: [express.json()] });
    await client
      .post('/unlock')
      .send({ username: { $ne: '' }, token: ['a'] })
      .expect(400, /Enter your username/);
  });

  it.each([
    { 'Sec-Fetch-Site': 'cross-site' },
    { 'Sec-Fetch-Site': 'same-site' },
    { Origin: 'https://evil.test' },
    { Origin: 'null' },
  ])('is refused from another site: %o', async (headers) => {
    const { linkFor, post, state, origin } = await startSite();
    const { token } = await linkFor();
    await post('/unlock', { token })
      .set(headers)
      .expect(403, /another site/);
    await post('/unlock', { username: 'alice' }).set(headers).expect(403);
    expect(await state()).toBe('locked');
    await post('/unlock', { token }).set('Origin', origin).expect(200);
  });
});

describe('a link for one browser', () => {
  const capped = { limit: 3, cap: 15, trustedDevices: true };

  it('lets it into a capped account, and no stranger with it', async () => {
    const { client, post, login, linkFor, origin, warnings } = await startSite({ lockoutOptions: capped });
    const { token } = await linkFor();
    await client.get('/login-rate-limited').expect(/Waiting will not help.*href="\/unlock"/s);
    const done = await post('/unlock', { token }).expect(200, /from this browser/);
    expect(done.text).not.toContain(done.headers['set-cookie'][0].split(/[=;]/)[1]);
    await login('right').expect('Welcome');
    const stranger = request(origin).post('/login').type('form').accept('json');
    const { body } = await stranger.send({ username: 'alice', password: 'right' }).expect(429);
    expect([body.capped, body.retryAfter]).toEqual([true, undefined]);
    expect(warnings.map(({ code }) => code).filter((code) => /LINK/.test(code))).toEqual([]);
  });

  it('does so even if the accounts fail just after it is spent', async () => {
    const { post, login, linkFor, lockout, accounts } = await startSite({ lockoutOptions: capped });
    const { token } = await linkFor();
    const { changes } = lockoutInternals(lockout);
    const lift = changes.lift.bind(changes);
    vi.spyOn(changes, 'lift').mockImplementation((...given) =>
      lift(...given).finally(() =>
        [accounts.find, accounts.findById].map((read) => read.mockRejectedValue(new Error())),
      ),
    );
    await post('/unlock', { token }).expect(200);
    for (const read of [accounts.find, accounts.findById]) read.mockReset();
    await login('right').expect('Welcome');
  });

  it('gets it past a locked address', async () => {
    const lockoutOptions = { trustedDevices: true, perAddress: { limit: 2 } };
    const { post, login, links } = await startSite({ lockoutOptions });
    for (const name of ['x', 'y']) await login('wrong', name);
    await login('right').expect('Location', '/login-rate-limited');
    await post('/unlock', { username: 'alice' });
    const { url } = await vi.waitUntil(() => links[0], 10_000);
    await post('/unlock', { token: new URL(url).searchParams.get('token') }).expect(200);
    await login('right').expect('Welcome');
    await login('right', 'bob').expect('Location', '/login-rate-limited');
  });
});

it("asks for a link under nameOf's full name", async () => {
  const nameOf = (req, username) => `${req.get('X-Tenant')}/${username}`;
  const { post, links } = await startSite({
    nameOf,
    strategyOptions: { nameOf },
    lockoutOptions: { accounts: undefined },
  });
  for (const password of ['a', 'b', 'c']) await post('/login', { username: 'admin', password }).set('X-Tenant', 'acme');
  for (const tenant of ['other', 'acme']) await post('/unlock', { username: ' Admin' }).set('X-Tenant', tenant);
  await vi.waitUntil(() => links[0], 10_000);
  expect(links.map(({ username }) => username)).toEqual(['acme/admin']);
});

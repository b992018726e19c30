import { altcha, siteverify } from 'passport-lockout/challenge';
import request from 'supertest';
import { describe, expect, it, vi } from 'vitest';
import { lockoutInternals } from '../../src/lockout/internals.js';
import { MINUTE } from '../support/clock.js';
import { formClient } from '../support/form-client.js';
import { solve, startSite, words } from './site.js';

const CAPPED = { limit: 3, cap: 15, trustedDevices: true };
const challenged = (options: any = {}) =>
  startSite({
    challenge: altcha({ cost: 1 }),
    ...options,
    lockoutOptions: { limit: 5, challengeAfter: 2, trustedDevices: true, ...options.lockoutOptions },
  });
const cookieIn = ({ headers }, name = 'lockout_device') =>
  headers['set-cookie']?.find((line) => line.startsWith(`${name}=`));
const loginFrom = (origin, password = 'right', username = 'alice') =>
  request(origin).post('/login').type('form').send({ username, password });

describe('a link', () => {
  it("trusts the browser for the link's account, though its name is another account's login", async () => {
    const users = [
      { id: 1, email: 'ann@example.com', username: 'bob' },
      { id: 2, email: 'bob', username: 'Robert' },
    ];
    const accounts = {
      find: async (email) => users.find((user) => user.email === email) ?? null,
      findById: async (id) => users.find((user) => user.id === id) ?? null,
    };
    const { lock, post, login, links, verify } = await startSite({ lockoutOptions: { ...CAPPED, accounts } });
    verify.mockImplementation((email, password, done) =>
      done(null, password === 'right' && users.find((user) => user.email === email)),
    );
    for (const { email } of users) await lock(email);
    await post('/unlock', { username: 'ann@example.com' });
    const link: any = await vi.waitUntil(() => links[0], 10_000);
    expect(link).toEqual({
      id: '1',
      username: 'bob',
      locale: 'en',
      token: link.token,
      url: expect.stringContaining(link.token),
    });
    await post('/unlock', { token: link.token }).expect(200);
    await login('right', 'bob').expect('Location', '/login-rate-limited');
    await login('right', 'ann@example.com').expect('Welcome');
  });

  it('works twice within a minute in the browser that opened it, as one device, and for nobody else', async () => {
    const { linkFor, client, post, origin, clock } = await startSite({ lockoutOptions: CAPPED });
    const { path, token } = await linkFor();
    const other = request.agent(origin);
    for (const browser of [client, other]) await browser.get(path);
    const twice = await Promise.all([1, 2].map(() => post('/unlock', { token }).expect(200)));
    expect(new Set(twice.map((reply) => cookieIn(reply).split('.')[1])).size).toBe(1);
    await other.post('/unlock').type('form').send({ token }).expect(400);
    await client.post('/unlock').accept('json').send({ token }).expect(400);
    clock.advance(MINUTE + 1);
    await post('/unlock', { token }).expect(400);
  });

  it.each(['.', ')', '>', '%20', '?utm_source=x', '&utm_source=x', '%29.'])('works with %s after it', async (tail) => {
    const { linkFor, origin } = await startSite();
    const browser = formClient(origin);
    expect((await browser.submit(await browser.open((await linkFor()).path + tail))).status).toBe(200);
  });

  it('can be had again at once after it was used in another browser, or its mail failed', async () => {
    const sendUnlockLink = vi.fn().mockRejectedValueOnce(new Error('The mailer is down.'));
    const { lock, post, login, origin, warnings } = await startSite({ lockoutOptions: CAPPED, sendUnlockLink });
    await lock();
    const ask = async (count: number) => {
      await post('/unlock', { username: 'alice' });
      return vi.waitUntil(() => sendUnlockLink.mock.calls[count - 1]?.[0].token, 10_000);
    };
    await ask(1);
    await vi.waitUntil(() => warnings.some(({ code }) => code === 'UNLOCK_LINK_FAILED'), 10_000);
    await request(origin)
      .post('/unlock')
      .type('form')
      .send({ token: await ask(2) })
      .expect(200);
    await post('/unlock', { token: await ask(3) }).expect(200);
    await login('right').expect('Welcome');
  });

  it('is not kept waiting by mail that a slow mailer still holds', async () => {
    const sendUnlockLink = vi.fn(() => new Promise((resolve) => held.push(resolve)));
    const held: ((value: unknown) => void)[] = [];
    const names = Array.from({ length: 11 }, (_, index) => `user${index}`);
    const { lock, post, warnings } = await startSite({ sendUnlockLink, lockoutOptions: { accounts: undefined } });
    for (const name of names) await lock(name);
    for (const username of names.slice(1)) await post('/unlock', { username });
    await vi.waitUntil(() => held.length === 10, 10_000);
    const askedLast = async () => (await post('/unlock', { username: names[0] })) && held.length;
    await expect.poll(askedLast, { interval: 400, timeout: 10_000 }).toBe(11);
    for (const release of held) release(undefined);
    expect(warnings.map(({ code }) => code)).not.toContain('UNLOCK_LINK_FAILED');
  });

  it('tells an address that has asked for ten, alike for every name', async () => {
    const { post, lockout } = await challenged();
    for (let count = 0; count < 9; count++) await lockoutInternals(lockout).links.admit('127.0.0.1');
    expect(words(await post('/unlock', { username: 'alice' }))).not.toContain('many links');
    const [real, invented] = [await post('/unlock', { username: 'alice' }), await post('/unlock', { username: 'x' })];
    expect([words(real), real.text]).toEqual([expect.stringContaining('many links. For 1 hour'), invented.text]);
  });
});

describe('device tokens', () => {
  it('go into the cookie that deviceCookie names, for its domain', async () => {
    const deviceCookie = { name: 'shop', domain: 'shop.example' };
    const { origin, lock } = await startSite({ lockoutOptions: { ...CAPPED, deviceCookie } });
    const line = cookieIn(await loginFrom(origin), 'shop');
    expect(line).toMatch(/; Domain=shop\.example;.*SameSite=Lax/);
    await lock();
    await loginFrom(origin).set('Cookie', line.split(';')[0]).expect('Welcome');
  });

  it("are read from every cookie of the name, and another application's are kept", async () => {
    const ours = await startSite({ lockoutOptions: CAPPED });
    const theirs = await startSite({ lockoutOptions: { ...CAPPED, secret: 'the secret of another application' } });
    const [own, foreign] = [cookieIn(await loginFrom(ours.origin)), cookieIn(await loginFrom(theirs.origin))];
    for (const site of [ours, theirs]) await site.lock();
    const header = ['lockout_device=junk', foreign, own].map((line) => line.split(';')[0]).join('; ');
    const renewed = cookieIn(await loginFrom(ours.origin).set('Cookie', header).expect('Welcome'));
    await loginFrom(theirs.origin).set('Cookie', renewed.split(';')[0]).expect('Welcome');
  });

  it('come and go in the Device-Token header, for this account alone, as the same device', async () => {
    const { origin, lock } = await startSite({ lockoutOptions: CAPPED });
    const bobs = await loginFrom(origin, 'right', 'bob');
    expect(bobs.headers['device-token']).toBeUndefined();
    const first = await loginFrom(origin).set({ 'Device-Token': 'new', Cookie: cookieIn(bobs).split(';')[0] });
    const token = first.headers['device-token'];
    expect([token.includes('~'), first.headers['cache-control']]).toEqual([false, 'no-store']);
    await lock();
    expect((await loginFrom(origin, 'typo').set('Device-Token', token)).headers['device-token']).toBeUndefined();
    const second = await loginFrom(origin).set('Device-Token', token).expect('Welcome');
    expect(second.headers['device-token'].split('.')[1]).toBe(token.split('.')[1]);
    await loginFrom(origin).set('Device-Token', 'new').expect('Location', '/login-rate-limited');
  });

  it('bring a warning if the site is https and the cookie is not Secure', async () => {
    const { app, login, warnings } = await startSite({ lockoutOptions: CAPPED, baseUrl: 'https://example.com' });
    const warned = () => warnings.some(({ code }) => code === 'COOKIE_NOT_SECURE');
    app.set('trust proxy', 1);
    expect([cookieIn(await login('right').set('X-Forwarded-Proto', 'https')), warned()]).toEqual([
      expect.stringContaining('Secure'),
      false,
    ]);
    await login('right');
    expect(warned()).toBe(true);
  });
});

describe('the pages', () => {
  it('put the challenge into the form as soon as it is due, and keep the name', async () => {
    const { origin, verify } = await challenged();
    const browser = formClient(origin);
    const first = await browser.submit(await browser.open('/login'), { username: 'alice', password: 'a' });
    expect(first.text).toMatch(/name="username" value="alice"(?!.*<altcha-widget)/s);
    const second = await browser.submit(first, { username: 'alice', password: 'b' });
    expect(second.text).toMatch(/value="alice".*<altcha-widget.*href="\/unlock"/s);
    expect((await browser.submit(second, { username: 'alice', password: 'right' })).text).toBe('Welcome');
    expect(verify).toHaveBeenCalledTimes(3);
    expect((await browser.open('/login')).text).toMatch(/name="username" value=""(?!.*<altcha-widget)/s);
  });

  it("show a due challenge to a browser that is another account's trusted device", async () => {
    const { client, login } = await challenged();
    await login('right', 'bob');
    for (const password of ['a', 'b']) await login(password);
    await client.get('/login').expect(/<altcha-widget/);
  });

  it("keep the login's query and the name through a typo, a challenge and a link", async () => {
    const { origin, links } = await challenged();
    const browser = formClient(origin);
    const typo = { username: 'alice', password: 'typo' };
    const form = /action="\/login\?next=\/orders\/7&amp;a=%26".*value="alice"/s;
    let page = await browser.submit(await browser.open('/login?next=/orders/7&a=%26&password=secret'), typo);
    expect(page.text).toMatch(form);
    await browser.submit(page, typo);
    page = await browser.submit(await browser.open('/login?next=/orders/7&a=%26', typo));
    expect([page.path, page.text]).toEqual(['/login?next=/orders/7&a=%26', expect.stringMatching(form)]);
    page = await browser.open('/unlock');
    expect(page.text).toContain('value="alice"');
    await browser.submit(page, { username: 'alice' });
    page = await browser.submit(
      await browser.open((await vi.waitUntil(() => links[0], 10_000)).url.replace(origin, '')),
    );
    expect(page.text).toContain('href="/login?next=/orders/7&amp;a=%26">Log in');
    expect((await browser.open('/login')).text).toMatch(form);
  });

  it('let no other site choose the name or the query', async () => {
    const { client, post } = await startSite();
    await post('/login?next=//evil.test', { username: 'mallory', password: 'x' }).set('Sec-Fetch-Site', 'cross-site');
    expect((await client.get('/login')).text).not.toMatch(/mallory|evil/);
  });

  it('know the wait for as long as it lasts, and forget a refusal that is over', async () => {
    const timed = await startSite({ lockoutOptions: { lockFor: '15m' } });
    await timed.lock();
    expect(cookieIn(await timed.login('right'), 'lockout_refusal')).toContain('Max-Age=1500;');
    const { client, lock, lockout, login } = await startSite({ lockoutOptions: { mode: 'disable' } });
    await lock();
    await client.get('/login-rate-limited').expect(/disabled/);
    await lockout.unlock('alice');
    await login('right').expect('Welcome');
    expect(words(await client.get('/login-rate-limited'))).not.toMatch(/disabled/);
  });

  it('say what a browser without cookies needs, and offer the link', async () => {
    const { origin } = await challenged();
    await request(origin)
      .get('/login-rate-limited')
      .expect(/needs cookies.*href="\/unlock"/s);
  });

  it.each([
    ['the site', { perSite: { limit: 3 } }],
    ['the address', { perAddress: { limit: 3, lockFor: '15m' } }],
  ])('promise no time for a capped account while %s is shut', async (_, budget) => {
    for (const challenge of [undefined, altcha()]) {
      const { client, lock, login } = await startSite({ challenge, lockoutOptions: { ...CAPPED, ...budget } });
      await lock();
      await login('right');
      expect(words(await client.get('/login-rate-limited'))).toMatch(/15 minutes at the earliest.*unlock link/);
    }
  });

  it('keep their form for hCaptcha, which posts its answer twice', async () => {
    const challenge = siteverify({
      service: 'hcaptcha',
      siteKey: 'a',
      secretKey: 'b',
      hostname: 'example.com',
      verifyUrl: 'http://127.0.0.1:1/',
    });
    const { client, post } = await challenged({ challenge });
    await post('/login', { username: 'alice', password: 'a', 'h-captcha-response': '', 'g-recaptcha-response': '' });
    await client.get('/login-failure').expect(/name="password"/);
  });

  it.each([
    ['/login', { _csrf: '€'.repeat(500) }],
    ['/login', { username: '€'.repeat(512) }],
    [`/login?next=${'%2F'.repeat(2000)}`, {}],
  ])('set no cookie that a browser or a proxy would drop (%#)', async (url, fields) => {
    const { post } = await startSite();
    const { headers } = await post(url, { username: 'alice', password: 'a', ...fields }).expect(302);
    expect(String(headers['set-cookie']).length).toBeLessThan(3000);
  });

  it('under conceal, show a challenge only once it refuses, and always offer the link', async () => {
    const { client, post, login } = await challenged({ strategyOptions: { conceal: true } });
    for (const password of ['a', 'b']) await login(password);
    await client.get('/login-failure').expect(/^(?!.*<altcha-widget).*href="\/unlock"/s);
    await login('c').expect('Location', '/login-rate-limited');
    await post('/login', { username: 'alice', password: 'd', altcha: await solve(await client.get('/login')) });
    await client.get('/login-failure').expect(/<altcha-widget/);
  });

  it('say the same of a sprayed password, whether it is right, wrong or for an invented name', async () => {
    const lockoutOptions = { ...CAPPED, perPassword: { limit: 1 } };
    const { client, login, verify } = await startSite({ lockoutOptions });
    await login('Summer2031!', 'someone');
    verify
      .mockReset()
      .mockImplementation((username, password, done) => done(null, password === 'summer' && { id: 0, username }));
    const seen = [];
    for (const [password, name] of [
      ['summer', 'alice'],
      ['Summ3r#7', 'alice'],
      ['summer', 'nobod'],
    ]) {
      const { status, headers } = await login(password, name);
      const page = await client.get(headers.location);
      seen.push(JSON.stringify([status, { ...headers, date: '' }, page.text]).replaceAll(name, 'as typed'));
    }
    expect([new Set(seen).size, verify.mock.calls]).toEqual([1, []]);
    expect(seen[0]).toMatch(/Attackers are trying.*has not been checked.*href=\\"\/unlock/);
  });
});

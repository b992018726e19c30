import { join } from 'node:path';
import helmet from 'helmet';
import { createLockout, Strategy } from 'passport-lockout';
import { altcha } from 'passport-lockout/challenge';
import { lockoutPages } from 'passport-lockout/pages';
import { describe, expect, it, vi } from 'vitest';
import { doubleSubmit, hasBrowser, submit, useBrowser } from '../support/browser.js';
import { formClient } from '../support/form-client.js';
import { loginApp, verifyAlice } from '../support/login-app.js';
import { HOSTILE, startSite, viewsFolder } from './site.js';

const [typo, right] = ['typo', 'right'].map((password) => ({ username: 'alice', password }));
const DUE = { limit: 5, challengeAfter: 3, trustedDevices: true };
const NONCE_ONLY = { 'script-src': ["'strict-dynamic'", "'nonce-c2l0ZQ=='"], 'worker-src': ["'self'"] };

/** EJS, connect-flash and `failureRedirect`: none of our login pages. */
async function ejsApplication(directives = {}) {
  const lockout = createLockout({ ...DUE, secret: 'a secret for its own views' });
  const warnings: string[] = [];
  lockout.on('warning', ({ code }) => warnings.push(code));
  const pages = lockoutPages({ lockout, challenge: altcha({ cost: 1 }) });
  const form = '<p><%= error %></p><form method="post" action="/login"><input name="username"><input name="password">';
  const views = viewsFolder({ 'login.ejs': `${form}<div><%- challenge %></div><button>Go</button></form>` });
  const site = await loginApp((app, passport) => {
    passport.use(new Strategy({ lockout }, verifyAlice));
    app.use(helmet({ contentSecurityPolicy: { directives } }), pages);
    app.get('/login', async (req, res) => {
      res.render(join(views, 'login.ejs'), { error: req.flash('error'), challenge: await pages.challengeHtml(req) });
    });
    app.post('/login', passport.authenticate('local', { failureRedirect: '/login', failureFlash: true }), (_req, res) =>
      res.send('Welcome'),
    );
    app.post('/at-once', (req, res, next) =>
      passport.authenticate('local', async () => res.send(await pages.challengeHtml(req)))(req, res, next),
    );
  });
  return { ...site, warnings };
}

const layout = async ({ title, body, locale, req }) =>
  `<!doctype html><html lang="${locale}"><title>${title} at ${req.hostname}</title><nav>Shop</nav><main>${body}</main>`;

describe('challengeHtml', () => {
  it('is empty until a challenge is due, and then lets her in from her own form', async () => {
    const { url, warnings } = await ejsApplication();
    const browser = formClient(url);
    let page = await browser.open('/login');
    for (let count = 0; count < 3; count++) {
      expect(page.text).toContain('<div></div>');
      page = await browser.submit(page, typo);
    }
    const another = formClient(url);
    expect((await another.open('/login', right)).text).toMatch(/Pass the challenge.*<altcha-widget/s);
    expect([(await browser.submit(page, right)).text, warnings]).toEqual(['Welcome', []]);
    expect((await browser.open('/login')).text).toContain('<div></div>');
  });

  it('gives res.locals to a template of your own', async () => {
    const views = viewsFolder({ 'parts/challenge-widget.eta': '<%= it.locals.t("check") %>' });
    const { app, pages, client, login } = await startSite({ views, challenge: altcha(), lockoutOptions: DUE });
    app.get('/own', async (req, res) => {
      res.locals.t = (key) => `translated ${key}`;
      res.send(await pages.challengeHtml(req));
    });
    for (const password of ['a', 'b', 'c']) await login(password);
    await client.get('/own').expect(200, /translated check/);
  });

  it('knows of the login on its own request', async () => {
    const { http } = await ejsApplication();
    const asked = [];
    while (asked.length < 4) asked.push((await http.post('/at-once').type('form').send(typo)).text !== '');
    expect(asked).toEqual([false, false, true, true]);
  });
});

describe('layout', () => {
  it("wraps each page, and leaves the site's policy standing", async () => {
    const { client, post } = await startSite({ layout, locale: 'de', before: [helmet()] });
    for (const reply of [
      await client.get('/login'),
      await client.get('/login-disabled'),
      await post('/unlock', { username: 'a' }),
    ]) {
      expect(reply.text).toMatch(/^<!doctype html><html lang="de"><title>\w.* at 127.0.0.1<\/title><nav>Shop.*<h1>/s);
      expect(reply.text).not.toMatch(/<style|<body|<script>/);
      expect(reply.headers).toMatchObject({
        'content-security-policy': expect.stringMatching(/^default-src 'self'/),
        'cache-control': 'no-store',
        'referrer-policy': 'strict-origin',
      });
    }
    expect((await client.get(`/login?username=${encodeURIComponent(HOSTILE)}`)).text).not.toContain('<img');
  });

  it.each([
    [() => undefined, /what layout gives must be HTML/],
    [() => Promise.reject(new Error('no such view')), /no such view/],
  ])("hands its faults to the application's error handler (%#)", async (broken, message) => {
    await (await startSite({ layout: broken })).client.get('/login-failure').expect(500, message);
  });
});

describe.runIf(hasBrowser)('in Chromium', () => {
  const open = useBrowser();

  it.each([
    ["helmet's policy", {}],
    ['a policy of nonces', NONCE_ONLY],
  ])('an application with EJS and flash messages shows the challenge under %s', async (_, directives) => {
    const page = await open({ baseURL: (await ejsApplication(directives)).url });
    await page.goto('/login');
    for (const fields of [typo, typo, typo]) await submit(page, fields);
    expect([await page.locator('altcha-widget').count(), await doubleSubmit(page, right)]).toEqual([1, 1]);
    expect(await page.locator('body').innerText()).toBe('Welcome');
  });

  it("the pages work in a site's layout, under its policy and a mount path", async () => {
    const setup = { layout, mount: '/auth', before: [helmet()], challenge: altcha({ cost: 1 }), lockoutOptions: DUE };
    const { origin, lock, links } = await startSite(setup);
    await lock();
    const page = await open({ baseURL: origin });
    const complaints: string[] = [];
    page.on('console', (line) => /Content.Security.Policy/i.test(line.text()) && complaints.push(line.text()));
    await page.request.post('/login', { form: right });
    await page.goto('/auth/login-rate-limited');
    expect([await page.title(), await doubleSubmit(page)]).toEqual(['A quick check at 127.0.0.1', 1]);
    await page.goto('/auth/unlock');
    await submit(page);
    await page.goto((await vi.waitUntil(() => links[0], 10_000)).url);
    expect(await doubleSubmit(page)).toBe(1);
    await page.goto('/login');
    await submit(page, right);
    expect([await page.locator('body').innerText(), complaints]).toEqual(['Welcome', []]);
  });
});

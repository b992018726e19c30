import { once } from 'node:events';
import { join } from 'node:path';
import axe from 'axe-core';
import type { Browser } from 'playwright-core';
import { SMTPServer } from 'smtp-server';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { connect } from '../../prisma/connect.js';
import { doubleSubmit, hasBrowser, launchBrowser, submit } from '../support/browser.js';
import { PASSWORD, startExample, visitor } from '../support/example.js';

const FIVE_TRIES = [...Array(4).fill('/login-failure'), '/login-rate-limited'];

async function startMailServer() {
  const mails: { to: string[]; text: string }[] = [];
  const smtp = new SMTPServer({
    disabledCommands: ['AUTH', 'STARTTLS'],
    disableReverseLookup: true,
    closeTimeout: 100,
    async onData(stream, { envelope }, done) {
      const quotedPrintable = Buffer.concat(await stream.toArray()).toString();
      const text = quotedPrintable.replaceAll('=\r\n', '').replaceAll('=3D', '=');
      mails.push({ to: envelope.rcptTo.map(({ address }) => address), text });
      done();
    },
  });
  await once(smtp.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => new Promise((closed) => smtp.close(closed)));
  return { mails, SMTP_URL: `smtp://127.0.0.1:${smtp.server.address().port}` };
}

/** Guesses at new names until the test ends, from the moment that the site's budget is spent. */
async function spray(url: string) {
  const { client, csrfToken } = visitor(url);
  const _csrf = await csrfToken();
  let count = 0;
  const guess = () =>
    client
      .post('/login')
      .accept('json')
      .send({ username: `name${count++}`, password: 'x', _csrf });
  await vi.waitUntil(async () => (await guess()).body.challenge, { timeout: 30_000, interval: 1 });
  const timer = setInterval(() => guess().catch(() => {}), 200);
  onTestFinished(() => clearInterval(timer));
}

describe.runIf(hasBrowser)('the example in Chromium', { timeout: 120_000 }, () => {
  let browser: Browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  });
  afterAll(() => browser.close());

  /** A browser profile of its own. */
  async function person(baseURL: string) {
    const page = await browser.newPage({ baseURL });
    onTestFinished(() => page.close());
    const press = async (name: string | RegExp, role: 'button' | 'link' = 'button') => {
      await Promise.all([page.waitForEvent('load'), page.getByRole(role, { name }).first().click()]);
      return new URL(page.url()).pathname;
    };
    const login = async (username: string, password = PASSWORD) => {
      await page.goto('/login');
      await page.getByLabel('Username').fill(username);
      await page.getByLabel('Password').fill(password);
      return press('Log in');
    };
    const guess = async (times: number) => {
      const paths: string[] = [];
      while (paths.length < times) paths.push(await login('alice', `wrong ${paths.length}`));
      return paths;
    };
    return { page, press, login, guess, text: () => page.locator('main').innerText() };
  }

  it('disables alice at the fifth wrong password, through kill -9, until the administrator re-enables her', async () => {
    const example = await startExample();
    const prisma = await connect(`file:${join(example.dataDir, 'example.db')}`);
    onTestFinished(() => prisma.$disconnect());
    const row = () => prisma.user.findUnique({ where: { username: 'alice' } });
    const [alice, admin] = [await person(example.url), await person(example.url)];
    expect(await admin.login('admin')).toBe('/');

    expect(await alice.guess(5)).toEqual(FIVE_TRIES);
    expect(await alice.text()).toContain('This account is now disabled.');
    expect(await row()).toMatchObject({ enabled: false });
    expect(await alice.login('alice')).toBe('/login-disabled');

    await example.stop('SIGKILL');
    await startExample(example.env);
    expect(await alice.login('alice')).toBe('/login-disabled');

    const reEnable = async () => {
      await admin.page.goto('/');
      await admin.press('Open the console', 'link');
      await admin.press('Accounts', 'link');
      await admin.press('alice', 'link');
      await admin.press(/Re-enable/);
      expect(await row()).toMatchObject({ enabled: true });
    };
    await reEnable();
    expect(await alice.guess(5)).toEqual(FIVE_TRIES);
    await reEnable();
    expect(await alice.login('alice')).toBe('/');
    expect(await alice.text()).toContain('Welcome, alice.');
  });

  it('in timed mode, lets her in once the time is up', async () => {
    const { url } = await startExample({ LOCKOUT_MODE: 'timed', LOCKOUT_FOR: '6s' });
    const alice = await person(url);
    await alice.guess(4);
    const before = Date.now();
    expect(await alice.guess(1)).toEqual(['/login-rate-limited']);
    expect(await alice.text()).toMatch(/Try again in \d seconds?\./);
    await expect.poll(() => alice.login('alice'), { timeout: 30_000, interval: 500 }).toBe('/');
    expect(Date.now() - before).toBeGreaterThanOrEqual(6000);
  });

  it('lets her in from a browser that she used before, while guessers keep her locked and gain nothing', async () => {
    const example = await startExample({ LOCKOUT_MODE: 'timed' });
    const alice = await person(example.url);
    expect(await alice.login('alice', 'typo')).toBe('/login-failure');
    await alice.page.getByLabel('Username').fill('alice');
    await alice.page.getByLabel('Password').fill(PASSWORD);
    expect(await alice.press('Log in')).toBe('/');
    for (const path of FIVE_TRIES) expect(await visitor(example.url).login('alice', 'guess')).toBe(path);
    for (let round = 0; round < 3; round++) {
      expect(await alice.press('Log out')).toBe('/login');
      expect(await alice.login('alice')).toBe('/');
      expect(await visitor(example.url).login('alice')).toBe('/login-rate-limited');
    }
    expect(await (await person(example.url)).login('alice')).toBe('/login-rate-limited');
  });

  it('mails a disabled alice a link that a scanner does not spend, and that lets her back in', async () => {
    const { mails, SMTP_URL } = await startMailServer();
    const example = await startExample({ SMTP_URL });
    const alice = await person(example.url);

    await alice.guess(5);
    await alice.press('Get an unlock link', 'link');
    await alice.page.getByLabel('Username').fill('Alice');
    await alice.press('Send the link');
    const mail = await vi.waitUntil(() => mails[0], 20_000);
    expect(mail.to).toEqual(['alice@example.com']);
    const link = new URL(/http:\S+/.exec(mail.text)![0]);
    const token = link.searchParams.get('token');

    const scanner = visitor(example.url).client;
    await scanner.get(link.pathname + link.search).expect(200);
    await scanner.get(link.pathname + link.search).expect(200);
    expect(await alice.login('alice')).toBe('/login-disabled');
    await alice.page.goto(link.href);
    await alice.press('Unlock my account');
    expect(await alice.text()).toContain('Your account is unlocked');
    await scanner.post('/unlock').type('form').send({ token }).expect(400);
    expect(await alice.login('alice')).toBe('/');
    expect(mails).toHaveLength(1);
    expect(example.output()).not.toContain(token);
  });

  it('during a spray, lets a new browser in by a challenge, and a capped owner by a mailed link', async () => {
    const { mails, SMTP_URL } = await startMailServer();
    const limits = { LOCKOUT_LIMIT: '2', LOCKOUT_CAP: '10', LOCKOUT_SITE_LIMIT: '3', LOCKOUT_FOR: '1s' };
    const { url } = await startExample({ SMTP_URL, LOCKOUT_MODE: 'timed', ...limits });
    const [admin, alice] = [await person(url), await person(url)];
    const complaints: string[] = [];
    for (const { page } of [admin, alice]) {
      page.on('console', (line) => /Content.Security.Policy/i.test(line.text()) && complaints.push(line.text()));
    }
    const inspect = async ({ page, text }: typeof alice, expected: string) => {
      expect(await text()).toContain(expected);
      if (await page.locator('altcha-widget').count()) await page.locator('[data-state=verified]').waitFor();
      await page.evaluate(axe.source);
      for (const colorScheme of ['dark', 'light'] as const) {
        await page.emulateMedia({ colorScheme });
        await page.evaluate('Promise.allSettled(document.getAnimations().map((one) => one.finished))');
        expect(await page.evaluate('axe.run().then((result) => result.violations)')).toEqual([]);
      }
    };
    const submit = async ({ page, press }: typeof alice, username: string, password = PASSWORD) => {
      await page.getByLabel('Username').fill(username);
      await page.getByLabel('Password').fill(password);
      return press('Log in');
    };

    // Her form is from before the spray, so it has no challenge.
    await alice.page.goto('/login');
    await spray(url);
    expect(await submit(alice, 'alice')).toBe('/login-rate-limited');
    await inspect(alice, 'A quick check');
    expect(await alice.press('Continue')).toBe('/login');
    expect(await submit(alice, 'alice', 'typo')).toBe('/login-failure');
    await inspect(alice, 'Wrong username or password');
    expect(await submit(alice, 'alice', 'another typo')).toBe('/login-rate-limited');
    await inspect(alice, 'browsers that it knows');

    await admin.page.goto('/login');
    await inspect(admin, 'pass the quick check');
    expect(await submit(admin, 'admin')).toBe('/');

    await alice.press('Get an unlock link', 'link');
    await alice.page.getByLabel('Username').fill('alice');
    await alice.press('Send the link');
    await alice.page.goto(/http:\S+/.exec((await vi.waitUntil(() => mails[0], 20_000)).text)![0]);
    await alice.press('Unlock my account');
    await inspect(alice, 'from this browser');
    expect(await alice.login('alice')).toBe('/');
    expect(complaints).toEqual([]);
  });

  it('takes a double click for one, and a form from another tab or from before Back for what it asks', async () => {
    const { url } = await startExample();
    const profile = await browser.newContext({ baseURL: url });
    onTestFinished(() => profile.close());
    const [page, other] = [await profile.newPage(), await profile.newPage()];
    const path = (tab = page) => new URL(tab.url()).pathname;
    const right = { username: 'alice', password: PASSWORD };
    for (const tab of [page, other]) await tab.goto('/login');
    expect([await doubleSubmit(page, { ...right, password: 'typo' }), path()]).toEqual([1, '/login-failure']);
    expect([await doubleSubmit(page, right), path()]).toEqual([1, '/']);
    await submit(other, right);
    expect(path(other)).toBe('/');

    await page.goto('/password');
    expect([await doubleSubmit(page, { current: PASSWORD, new: 'a new one, kv93' }), path()]).toEqual([1, '/']);
    await page.reload();
    expect([await doubleSubmit(page), path()]).toEqual([1, '/login']);
    await submit(other);
    expect(path(other)).toBe('/login');
    await page.goBack();
    await submit(page, { ...right, password: 'a new one, kv93' });
    expect(path()).toBe('/');
  });

  it("asks for a new password after a login with a sprayed one, in the browser's language", async () => {
    const { url } = await startExample({ DEMO_PASSWORD: 'Summer2031' });
    const page = await browser.newPage({ baseURL: url, locale: 'de-DE' });
    onTestFinished(() => page.close());
    const text = () => page.locator('main').innerText();
    const login = async () => {
      await page.goto('/login');
      await submit(page, { username: 'alice', password: 'Summer2031' });
    };
    await login();
    await submit(page);
    for (let count = 0; count < 10; count++) await visitor(url).login(`name${count}`, 'summer');
    expect(await visitor(url).login('alice', 'Summer2031')).toBe('/login-rate-limited');
    await login();
    expect(await text()).toContain('Bitte wählen Sie ein neues');
    await submit(page, { current: 'Summer2031', new: 'Summer2032!' });
    expect(await text()).toContain('Bitte wählen Sie ein anderes');
    await submit(page, { current: 'falsch', new: 'a new one, kv93' });
    expect(await text()).toContain('ist falsch');
    await submit(page, { current: 'Summer2031', new: 'a new one, kv93' });
    expect(await text()).toContain('Ihr Passwort wurde geändert');
    expect(await visitor(url).login('alice', 'a new one, kv93')).toBe('/');
  });

  it('has accessible pages of its own', async () => {
    const { page, login } = await person((await startExample()).url);
    await login('admin');
    for (const colorScheme of ['light', 'dark'] as const) {
      for (const path of ['/', '/nowhere', '/password?sprayed']) {
        await page.emulateMedia({ colorScheme });
        await page.goto(path);
        await page.evaluate(axe.source);
        expect(await page.evaluate('axe.run().then((result) => result.violations)')).toEqual([]);
      }
    }
  });
});

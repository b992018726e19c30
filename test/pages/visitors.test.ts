import { readFileSync } from 'node:fs';
import { altcha } from 'passport-lockout/challenge';
import type { Page } from 'playwright-core';
import { describe, expect, it, vi } from 'vitest';
import { lockoutInternals } from '../../src/lockout/internals.js';
import {
  accessibilityFaults,
  doubleSubmit,
  hasBrowser,
  startWebProxy,
  submit,
  useBrowser,
} from '../support/browser.js';
import { MINUTE } from '../support/clock.js';
import { startSite } from './site.js';

const [typo, right] = ['typo', 'right'].map((password) => ({ username: 'alice', password }));
const text = (page: Page) => page.locator('body').innerText();
const heading = (page: Page) => page.locator('h1').innerText();

function start({ lockoutOptions = {}, ...options }: any = {}) {
  const policy = { limit: 5, challengeAfter: 2, trustedDevices: true, cap: 100, ...lockoutOptions };
  return startSite({ challenge: altcha({ cost: 1 }), lockoutOptions: policy, ...options });
}

async function followLink(page: Page) {
  await Promise.all([page.waitForEvent('load'), page.locator('a[href="/unlock"]').click()]);
}

describe.runIf(hasBrowser)('in Chromium', () => {
  const open = useBrowser();

  it('a double click on any button does what one click does, and Back, reload and a second tab cost nothing', async () => {
    const { origin, verify, links, lockout } = await start({ lockoutOptions: { limit: 4, cap: 20 } });
    const page = await open({ baseURL: origin });
    const other = await page.context().newPage();
    for (const tab of [page, other]) await tab.goto('/login?next=/orders/7');
    const afterDoubleClick = async (fields = {}, tab = page) => [await doubleSubmit(tab, fields), await heading(tab)];

    expect(await afterDoubleClick(typo)).toEqual([1, 'Wrong username or password']);
    await page.reload();
    await page.goBack();
    await page.goForward();
    expect(await afterDoubleClick(typo)).toEqual([1, 'Wrong username or password']);
    // This form is from before the challenge was due.
    expect(await afterDoubleClick(typo, other)).toEqual([1, 'A quick check']);
    expect(await afterDoubleClick({}, other)).toEqual([1, 'Log in']);
    expect(await afterDoubleClick(typo, other)).toEqual([1, 'Wrong username or password']);
    expect([verify.mock.calls.length, (await lockout.status('alice')).failures]).toEqual([3, 3]);
    expect(await afterDoubleClick(typo)).toEqual([1, 'Too many failed attempts']);

    await followLink(page);
    expect(await afterDoubleClick()).toEqual([1, 'Check your messages']);
    await page.reload();
    // Links are made after a random delay. A request that is served after the link's use rightly gets another.
    await lockoutInternals(lockout).link.background.finished();
    await page.goto((await vi.waitUntil(() => links[0], 10_000)).url);
    expect(await afterDoubleClick()).toEqual([1, 'Your account is unlocked']);
    await page.reload();
    expect(await heading(page)).toBe('Your account is unlocked');
    await page.goBack();
    expect(await afterDoubleClick()).toEqual([1, 'Your account is unlocked']);

    await Promise.all([page.waitForEvent('load'), page.getByRole('link', { name: 'Log in' }).click()]);
    expect(await doubleSubmit(page, { password: 'right' })).toBe(1);
    expect([await text(page), page.url(), links.length]).toEqual(['Welcome', `${origin}/login?next=/orders/7`, 1]);
  });

  it.each([
    ['without JavaScript', '127.0.0.1', { javaScriptEnabled: false }, 'needs JavaScript'],
    ['on plain HTTP, under a name that is not localhost', 'shop.test', {}, 'does not use HTTPS'],
    [
      'there, behind a proxy that forbids a Referer',
      'shop.test',
      { added: { 'Referrer-Policy': 'no-referrer' } },
      'HTTPS',
    ],
    ["where the widget's script is blocked", '127.0.0.1', { blocked: true }, 'If it does not appear'],
  ])('the owner gets in by a link %s', async (_, host, { blocked, added, ...options }: any, cause) => {
    let port = '';
    const baseURL = `http://${host}:${await startWebProxy(() => port, { added })}`;
    const { origin, links } = await start({ baseUrl: baseURL });
    ({ port } = new URL(origin));
    const page = await open({ baseURL, ...options });
    if (blocked) await page.route(/=script$/, (route) => route.abort());
    await page.goto('/login');
    for (const fields of [typo, typo]) await submit(page, fields, false);
    await expect.poll(() => text(page)).toContain(cause);
    await submit(page, right, false);
    expect(await heading(page)).toBe('A quick check');
    await followLink(page);
    await submit(page);
    expect(await heading(page)).toBe('Check your messages');
    await page.goto((await vi.waitUntil(() => links[0], 10_000)).url);
    await submit(page);
    await page.goto('/login');
    await submit(page, { password: 'right' }, false);
    expect(await text(page)).toBe('Welcome');
  });

  it("behind a proxy that adds default-src 'self', she passes the challenge", async () => {
    const { origin } = await start();
    const port = await startWebProxy(() => new URL(origin).port, {
      added: { 'Content-Security-Policy': "default-src 'self'" },
    });
    const page = await open({ baseURL: `http://127.0.0.1:${port}` });
    await page.goto('/login');
    for (const fields of [typo, typo, right]) await submit(page, fields);
    expect(await text(page)).toBe('Welcome');
  });

  it('a solved challenge stays ticked under a tap, and renews itself on a page that is left open', async () => {
    const { origin, clock } = await start();
    const page = await open({ baseURL: origin });
    await page.clock.install();
    await page.goto('/login');
    for (const fields of [typo, typo]) await submit(page, fields);
    const verified = page.locator('[data-state=verified]');
    const answer = () => page.locator('[name=altcha]').inputValue();
    await verified.waitFor();
    const first = await answer();
    await page.getByText('Verified').click();
    expect([await verified.count(), await answer()]).toEqual([1, first]);
    clock.advance(11 * MINUTE);
    await page.clock.fastForward(11 * MINUTE);
    await expect.poll(async () => [first, ''].includes(await answer())).toBe(false);
    await submit(page, right);
    expect(await text(page)).toBe('Welcome');
  });

  it('a German browser on a phone reads no English, and every page is accessible', async () => {
    const lockoutOptions = { limit: 3, cap: 17, perPassword: { limit: 1 } };
    const { origin, links, clock, lockout } = await start({ locale: 'auto', showRemaining: true, lockoutOptions });
    const page = await open({ baseURL: origin, locale: 'de-DE', viewport: { width: 360, height: 740 } });
    const vocabulary = (language: string) =>
      Object.values(JSON.parse(readFileSync(`views/messages/${language}.json`, 'utf8')))
        .join(' ')
        .match(/\p{L}+/gu)!;
    const german = new Set([...vocabulary('de'), 'alice', 'Minuten']);
    let count = 0;
    async function inspect(expected: string) {
      if (await page.locator('altcha-widget').count()) await page.locator('[data-state=verified]').waitFor();
      const labels = await page
        .locator('[aria-label], [title]')
        .evaluateAll((all) => all.map((one: any) => one.ariaLabel ?? one.title));
      const read = [await page.title(), await text(page), ...labels].join(' ');
      expect([read.match(/\p{L}+/gu)!.filter((word) => !german.has(word)), read]).toEqual([
        [],
        expect.stringContaining(expected),
      ]);
      expect([await accessibilityFaults(page), await page.evaluate('document.documentElement.scrollWidth')]).toEqual([
        [],
        360,
      ]);
      if (process.env.TEST_SCREENSHOTS)
        await page.screenshot({ path: `${process.env.TEST_SCREENSHOTS}/de-${count++}.png` });
    }
    const login = async (password: string, username = 'alice') => {
      await page.goto('/login');
      await submit(page, { username, password });
    };

    await page.goto('/login-rate-limited');
    await inspect('Cookies');
    await page.goto('/login');
    await inspect('Anmelden');
    await login('summer');
    await inspect('2 Versuche');
    await login('Summer2031!');
    await inspect('Angreifer');
    await login('qzx');
    await inspect('1 Versuch');
    await page.request.post('/login', { form: typo });
    await page.goto('/login-rate-limited');
    await inspect('Prüfung');
    await login('qzx');
    await inspect('5 Minuten');
    clock.advance(5 * MINUTE);
    await page.reload();
    await inspect('vorbei');
    for (const password of ['qzx', 'qzx']) await login(password);
    await inspect('Browsern');
    await followLink(page);
    await inspect('entsperren');
    await submit(page);
    await inspect('Postfach');
    await page.goto('/unlock?token=x');
    await submit(page);
    await inspect('Link');
    await page.goto((await vi.waitUntil(() => links[0], 10_000)).url);
    await inspect('entsperren?');
    await submit(page);
    await inspect('entsperrt');
    await lockout.disable('alice');
    await login('right');
    await inspect('deaktiviert');
  });
});

import { get as httpGet } from 'node:http';
import axe from 'axe-core';
import type { Browser, Page } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { hasBrowser, launchBrowser } from '../../support/browser.js';
import { PASSWORD, startExample, visitor } from '../../support/example.js';
import { HOSTILE, HOSTILE_SHOWN, site, UNSEEN } from './site.js';

const PAGES = [
  '',
  'accounts',
  `account?name=${encodeURIComponent(HOSTILE)}`,
  'allowlist',
  'address-locks',
  'policy',
  'bans',
  'lists',
  'rules',
  'audit',
];

describe.runIf(hasBrowser)('the console in Chromium', { timeout: 180_000 }, () => {
  let browser: Browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  });
  afterAll(() => browser.close());

  async function open(url: string) {
    const page = await browser.newPage({ baseURL: `${url}/admin/` });
    onTestFinished(() => page.close());
    const leave = (action: Promise<unknown>) => Promise.all([page.waitForEvent('load'), action]);
    const press = (name: string, role: 'button' | 'link' = 'button') =>
      leave(page.getByRole(role, { name, exact: true }).click());
    const reason = (button: string) => page.locator('form', { hasText: button }).getByLabel('Reason');
    return { page, leave, press, reason, notice: () => page.getByRole('status').innerText() };
  }

  /** Hostile text in every place that holds text. */
  async function crowded() {
    const rule = {
      id: 'all',
      when: { userAgent: '<b>|Chrome' },
      limit: 9999,
      within: '1m',
      banFor: '1h',
      dryRun: true,
    };
    const config = { allow: [{ path: '<script>' }], rules: [rule] };
    const made = await site({
      users: ['admin', HOSTILE],
      lockout: { cap: 15, perAddress: { limit: 4 }, perSite: { limit: 4 } },
      config,
      admin: { authorize: (req: any) => !req.query.no && HOSTILE },
    });
    await made.fail(HOSTILE, 1, { scope: '<i>\x1b', ip: '2001:db8:aaaa:bbbb::1' });
    await made.fail(HOSTILE);
    await made.fail('w'.repeat(120), 1);
    await made.api('allow', { name: HOSTILE, reason: HOSTILE });
    await made.api('ban', { target: '2001:db8:aaaa:bbbb:cccc:dddd:eeee:ffff', for: '1d', reason: HOSTILE });
    await made.api('import', { name: 'w'.repeat(64), list: '198.51.100.0/24', for: '1d', reason: HOSTILE });
    return made;
  }

  it('lets alice back in, bans and unbans, and shows who, when and why after a restart', async () => {
    const example = await startExample();
    const alice = visitor(example.url);
    for (let count = 0; count < 5; count++) await alice.login('alice', `wrong ${count}`);
    const { page, leave, press, reason, notice } = await open(example.url);
    await page.goto('/login');
    await page.getByLabel('Username').fill('admin');
    await page.getByLabel('Password').fill(PASSWORD);
    await press('Log in');

    await page.goto('');
    await page.getByLabel('Who is locked out?').fill('ALI');
    await leave(page.keyboard.press('Enter'));
    await press('alice', 'link');
    expect(await page.locator('main').innerText()).toMatch(/disabled after too many failures.*127\.0\.0\.1/s);
    expect(await alice.login('alice')).toBe('/login-disabled');
    await reason('Re-enable').fill('She rang');
    await leave(page.keyboard.press('Enter'));
    expect(await notice()).toBe('Re-enabled alice.');
    expect(await alice.login('alice')).toBe('/');

    await reason('Ban account').fill('Shared her password');
    await page.getByLabel('Duration').selectOption('1 day');
    await press('Ban account');
    expect(await visitor(example.url).login('alice')).toBe('/login-disabled');
    await press('Re-enable');
    expect(await visitor(example.url).login('alice')).toBe('/');

    await press('Firewall bans', 'link');
    await page.getByLabel('Address or range', { exact: true }).fill('127.0.0.77');
    await press('Ban address');
    expect(await notice()).toBe('Banned 127.0.0.77.');
    expect(await statusFrom('127.0.0.77', example.url)).toBe('refused');
    await page.getByLabel('Reason to unban 127.0.0.77').fill('A mistake');
    await leave(page.keyboard.press('Enter'));
    expect(await statusFrom('127.0.0.77', example.url)).toBe('served');

    await example.stop('SIGKILL');
    await startExample(example.env);
    await page.goto('audit?automatic=false');
    const rows = (await page.locator('tbody tr').allInnerTexts()).map((row) =>
      row
        .replace(/\d{4}-\S+ \S+ UTC/g, 'TIME')
        .replace(/\s+/g, ' ')
        .trim(),
    );
    expect(rows).toEqual([
      'TIME unban 127.0.0.77 admin A mistake',
      'TIME ban 127.0.0.77 admin',
      'TIME unlock alice admin',
      'TIME disable alice until TIME admin Shared her password',
      'TIME unlock alice admin She rang',
    ]);
  });

  it('manages names that a URL or a form would mangle, one by one and together', async () => {
    const odd = ['..', 'a/b', '', 'a&b=c#d+%41', HOSTILE];
    const { url, fail, rows } = await site({ users: ['admin', ...odd] });
    const { page, leave, press, notice } = await open(url);
    for (const name of odd) await fail(name);
    for (const _ of odd) {
      await page.goto('accounts?state=disabled');
      await leave(page.locator('tbody a').first().click());
      await press('Re-enable');
    }
    expect(rows.filter((row: any) => !row.enabled)).toEqual([]);

    for (const name of odd) await fail(name);
    await page.goto('accounts');
    for (const box of await page.getByRole('checkbox').all()) await box.check();
    await press('Re-enable selected');
    expect(await notice()).toBe('Re-enabled 5 accounts.');
    expect(rows.filter((row: any) => !row.enabled)).toEqual([]);
  });

  it('forgets devices and edits the allowlist', async () => {
    const { url, audit } = await site();
    const { page, press } = await open(url);
    await page.goto('allowlist');
    await page.getByLabel('Name').fill('Bob');
    await press('Add to allowlist');
    await press('bob', 'link');
    await press('Forget devices');
    await press('Allowlist', 'link');
    await press('Remove bob');
    expect((await audit()).map((entry: any) => entry.action)).toEqual(['disallow', 'forget-devices', 'allow']);
  });

  it("gives a bad upload back to correct, and asks before it bans the administrator's address", async () => {
    const { url, firewall } = await site();
    const { page, press, reason } = await open(url);
    await page.goto('bans');
    const buffer = Buffer.from('\ufeff127.0.0.0/8\r\n192.0.2\r\n', 'utf16le');
    await page.getByLabel('A file').setInputFiles({ name: 'list.txt', mimeType: 'text/plain', buffer });
    await reason('Or paste').fill('A feed');
    await press('Import');
    expect(await page.getByRole('alert').innerText()).toContain('Line 2');
    await page.getByLabel('List').fill(`${(await page.getByLabel('List').inputValue()).trim()}.1`);
    await press('Try again');
    expect(await page.getByRole('alert').innerText()).toContain('your own address');
    expect((await firewall.list()).items).toEqual([]);
    await press('Shut me out');
    expect((await firewall.list()).items).toMatchObject([{ reason: 'A feed' }, { reason: 'A feed' }]);
  });

  it('folds its menu into one line on a phone, and opens it without a script', async () => {
    const { page, press } = await open((await site()).url);
    await page.setViewportSize({ width: 340, height: 700 });
    await page.goto('');
    expect((await page.locator('header').boundingBox())!.height).toBeLessThan(60);
    await page.getByRole('button', { name: 'Menu' }).click();
    await press('Audit log', 'link');
    expect(await page.locator('h1').innerText()).toBe('Audit log');
  });

  it('keeps hostile text as text, loads nothing else, and breaks no rule of its policy', async () => {
    const { url, get } = await crowded();
    const { page } = await open(url);
    const [requests, complaints]: string[][] = [[], []];
    page
      .on('request', (request) => requests!.push(request.resourceType()))
      .on('console', (message) => complaints!.push(message.text()));
    for (const path of [...PAGES, `audit?search=${encodeURIComponent(HOSTILE)}`]) {
      const response = await page.goto(path);
      expect(response!.headers()['content-security-policy']).toMatch(/^default-src 'none'(?!.*unsafe)/);
      expect(await page.locator('img, script, i:not(.muted)').count()).toBe(0);
      expect((await get(path)).text).not.toMatch(UNSEEN);
      if (!/policy|rules|address-locks/.test(path))
        expect(await page.locator('main').innerText()).toContain(HOSTILE_SHOWN);
    }
    expect([[...new Set(requests)], complaints]).toEqual([['document'], []]);
  });

  it.each([
    ['light', 1200],
    ['dark', 340],
  ] as const)('passes axe-core and fits the window, %s at %i pixels', async (colorScheme, width) => {
    const { page, press } = await open((await crowded()).url);
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 700 });
    for (const path of [...PAGES, 'nowhere', '?no=1']) {
      await page.goto(path);
      await expectFit(page);
    }
    for (const target of ['nonsense', '127.0.0.1', '192.0.2.1']) {
      await page.goto('bans');
      await page.locator('#target').fill(target);
      await press('Ban address');
      await expectFit(page);
    }
  });
});

async function expectFit(page: Page) {
  await page.evaluate(axe.source);
  expect(await page.evaluate('axe.run().then((result) => result.violations)'), page.url()).toEqual([]);
  expect(await page.evaluate('document.documentElement.scrollWidth - innerWidth'), page.url()).toBe(0);
}

function statusFrom(localAddress: string, url: string) {
  return new Promise((resolve) => {
    httpGet(`${url}/login`, { localAddress, agent: false }, (response) =>
      resolve(response.resume().statusCode === 200 ? 'served' : 'refused'),
    ).on('error', () => resolve('refused'));
  });
}

import { readFileSync } from 'node:fs';
import axe from 'axe-core';
import helmet from 'helmet';
import type { Browser, Page } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { hasBrowser, launchBrowser } from '../support/browser.js';
import { HOUR } from '../support/clock.js';
import { HOSTILE, startSite, viewsFolder } from './site.js';

describe.runIf(hasBrowser)('in Chromium', () => {
  let browser: Browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  });
  afterAll(() => browser.close());

  async function open(options = {}) {
    const page = await browser.newPage(options);
    onTestFinished(() => page.close());
    return page;
  }

  async function submit(page: Page, fields: Record<string, string> = {}) {
    for (const [label, value] of Object.entries(fields)) await page.getByLabel(label).fill(value);
    await Promise.all([page.waitForEvent('load'), page.getByRole('button').click()]);
  }

  it.each([
    ['light', 1280],
    ['dark', 320],
  ])('every page is accessible, styled and self-contained under helmet: %s, %i px', async (colorScheme, width) => {
    const lockoutOptions = { limit: 2, disableAfterLocks: 2 };
    const { origin, links, clock } = await startSite({ before: [helmet()], lockoutOptions });
    const page = await open({ colorScheme, viewport: { width, height: 700 } });
    const problems: string[] = [];
    page.on('console', (line) => /Content.Security.Policy/i.test(line.text()) && problems.push(line.text()));
    page.on('request', (sent) => sent.isNavigationRequest() || problems.push(sent.url()));
    const inspect = async (text: string) => {
      expect(await page.locator('main').innerText()).toContain(text);
      const scripts = await page.locator('script, img').evaluateAll((all) => all.map((one) => one.textContent));
      expect(scripts.filter((code) => code !== readFileSync('views/scripts/form.js', 'utf8'))).toEqual([]);
      await page.evaluate(axe.source);
      expect(await page.evaluate('axe.run().then((result) => result.violations)')).toEqual([]);
      expect(await page.evaluate('getComputedStyle(document.body).display')).toBe('grid');
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(width);
    };
    const fail = async () => {
      await page.goto(`${origin}/login`);
      await submit(page, { Username: HOSTILE, Password: 'wrong' });
    };

    await page.goto(
      `${origin}/login?${new URLSearchParams({ message: HOSTILE, username: HOSTILE, csrfToken: HOSTILE })}`,
    );
    await inspect(HOSTILE);
    await fail();
    await inspect('Wrong username or password');
    await fail();
    await inspect('Try again in 5 minutes');
    clock.advance(HOUR);
    await page.reload();
    await inspect('The wait is over');
    await fail();
    await fail();
    await inspect('now disabled');
    await fail();
    await inspect('This account is disabled');
    await page.getByRole('link', { name: 'Get an unlock link' }).click();
    await page.waitForURL('**/unlock');
    await inspect('Unlock your account');
    await submit(page, { Username: HOSTILE });
    await inspect('Check your messages');
    await page.goto(`${origin}/unlock?token=${encodeURIComponent(HOSTILE)}`);
    await inspect('Unlock your account?');
    await submit(page);
    await inspect('This link does not work');
    await page.goto((await vi.waitUntil(() => links[0], 10_000)).url);
    await submit(page);
    await inspect(`log in as ${HOSTILE} again`);
    expect(problems).toEqual([]);
  });

  it('sends the token in no Referer', async () => {
    const referers: string[] = [];
    const record = (req, res, next) => {
      if (req.headers.referer) referers.push(req.headers.referer);
      res.set('Referrer-Policy', 'unsafe-url');
      next();
    };
    const { linkFor, origin } = await startSite({ before: [record] });
    const page = await open();
    await page.goto((await linkFor()).url);
    await submit(page);
    expect(referers).toEqual([`${origin}/`]);
  });

  it('refuses a form on another origin', async () => {
    const [site, other] = [await startSite(), await startSite()];
    const field = `<input type="hidden" name="token" value="${(await site.linkFor()).token}">`;
    const form = `<form method="post" action="${site.origin}/unlock">${field}<button>Win</button></form>`;
    other.app.get('/', (_req, res) => res.send(form));
    const page = await open();
    await page.goto(other.origin);
    await submit(page);
    expect(await page.getByRole('alert').innerText()).toContain('another site');
    expect(await site.state()).toBe('locked');
  });

  it('applies a replaced stylesheet that was saved with a BOM and CRLF', async () => {
    const views = viewsFolder({ 'style.css': '\uFEFFbody {\r\n  color: rgb(1, 2, 3);\r\n}\r\n' });
    const page = await open();
    await page.goto(`${(await startSite({ views })).origin}/login`);
    expect(await page.evaluate('getComputedStyle(document.body).color')).toBe('rgb(1, 2, 3)');
  });
});

import axe from 'axe-core';
import helmet from 'helmet';
import { altcha } from 'passport-lockout/firewall';
import { expect, it, onTestFinished } from 'vitest';
import { accessibilityFaults, doubleSubmit, hasBrowser, launchBrowser, startWebProxy } from '../../support/browser.js';
import { SECRET, site } from '../site.js';

it.runIf(hasBrowser)(
  "a banned visitor solves the challenge under the host's CSP, and lands on their page",
  async () => {
    const config = { rules: [{ id: 'r', limit: 0, within: '1m', banFor: '10m', challenge: true }] };
    const { port, firewall } = await site({ config, secret: SECRET }, { before: [helmet()], mount: '/shop' });
    const browser = await launchBrowser();
    onTestFinished(() => browser.close());
    const page = await browser.newPage();
    const origins = new Set<string>();
    const complaints: string[] = [];
    page.on('request', (request) => origins.add(new URL(request.url()).origin));
    page.on('console', (message) => /Content.Security.Policy/i.test(message.text()) && complaints.push(message.text()));
    const violations = async () => {
      await page.evaluate(axe.source);
      return page.evaluate('axe.run().then(({ violations }) => violations.map(({ id }) => id))');
    };

    const wanted = `http://127.0.0.1:${port}/shop/caf%C3%A9?size=2&sort=new`;
    expect((await page.goto(wanted))?.status()).toBe(429);
    await page.locator('[data-state=verified]').waitFor({ timeout: 45_000 });
    expect([complaints, await violations()]).toEqual([[], []]);
    await page.getByRole('button', { name: 'Continue' }).click();
    await page.getByText('reached /shop/caf%C3%A9?size=2&sort=new').waitFor();
    expect([page.url(), origins]).toEqual([wanted, new Set([`http://127.0.0.1:${port}`])]);

    await firewall.ban('127.0.0.1');
    expect((await page.reload())?.status()).toBe(403);
    expect([await page.title(), await violations()]).toEqual(['Access blocked', []]);
  },
);

it.runIf(hasBrowser)(
  'a double click on it, in German and under a path that a proxy strips, returns to the very place',
  async () => {
    const config = { rules: [{ id: 'r', limit: 0, within: '1m', banFor: '10m', challenge: true }] };
    const { port } = await site({ config, secret: SECRET, challenge: altcha({ cost: 1 }), locale: 'auto' });
    const wanted = `http://127.0.0.1:${await startWebProxy(() => port, { prefix: '/shop' })}/shop/a/page?b=1#part`;
    const browser = await launchBrowser();
    onTestFinished(() => browser.close());
    const page = await browser.newPage({ locale: 'de-DE' });
    await page.goto(wanted);
    await page.locator('[data-state=verified]').waitFor();
    expect([await page.locator('main').innerText(), await accessibilityFaults(page)]).toEqual([
      expect.stringContaining('10 Minuten'),
      [],
    ]);
    expect(await doubleSubmit(page)).toBe(1);
    expect([page.url(), await page.locator('body').innerText()]).toEqual([wanted, 'reached /a/page?b=1']);
  },
);

import axe from 'axe-core';
import helmet from 'helmet';
import { expect, it, onTestFinished } from 'vitest';
import { hasBrowser, launchBrowser } from '../../support/browser.js';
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

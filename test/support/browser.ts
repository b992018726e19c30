import { once } from 'node:events';
import { createServer, request } from 'node:http';
import type { AddressInfo } from 'node:net';
import axe from 'axe-core';
import type { Browser, BrowserContextOptions, Page } from 'playwright-core';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { available, findProgram } from './available.js';

const executablePath = process.env.TEST_CHROMIUM ?? findProgram('chromium', 'chromium-browser', 'google-chrome');

export const hasBrowser = available('Chromium (on PATH, or TEST_CHROMIUM)', executablePath);

/** A browser that can resolve nothing but loopback, which is also where every name under .test leads. */
export async function launchBrowser() {
  const { chromium } = await import('playwright-core');
  return chromium.launch({
    executablePath,
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
      '--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
    ],
  });
}

/** Call it in a `describe`. Gives a function that opens a tab in a profile of its own, until the test ends. */
export function useBrowser() {
  let browser: Browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  });
  afterAll(() => browser.close());
  return async (options: BrowserContextOptions = {}) => {
    const profile = await browser.newContext(options);
    onTestFinished(() => profile.close());
    return profile.newPage();
  };
}

/** Fills the page's form in by the fields' names, waits for any challenge to be solved, and gives its button. */
export async function fillIn(page: Page, fields: Record<string, string> = {}, waits = true) {
  for (const [name, value] of Object.entries(fields)) await page.locator(`[name="${name}"]`).fill(value);
  if (waits && (await page.locator('altcha-widget').count())) await page.locator('[data-state=verified]').waitFor();
  return page.locator('form button:not(altcha-widget *)').last();
}

export async function submit(page: Page, fields: Record<string, string> = {}, waits = true) {
  const button = await fillIn(page, fields, waits);
  await Promise.all([page.waitForEvent('load'), button.click()]);
}

/** Two clicks, 150 ms apart, while replies take 300 ms. Gives the number of forms that were sent. */
export async function doubleSubmit(page: Page, fields: Record<string, string> = {}) {
  const { x, y } = (await (await fillIn(page, fields)).boundingBox())!;
  const devTools = await page.context().newCDPSession(page);
  const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
  const click = () =>
    Promise.all(
      ['mousePressed', 'mouseReleased'].map((type: any) =>
        devTools.send('Input.dispatchMouseEvent', { type, x: x + 9, y: y + 9, button: 'left', clickCount: 1 }),
      ),
    );
  let sent = 0;
  devTools.on('Network.requestWillBeSent', ({ request }) => {
    if (request.method === 'POST') sent++;
  });
  await devTools.send('Network.enable');
  await devTools.send('Fetch.enable', { patterns: [{ resourceType: 'Document', requestStage: 'Response' }] });
  const loaded = page.waitForEvent('load');
  const clicks = Promise.all([click(), pause(150).then(click)]);
  // On a busy machine the second click is late, and must still come before the reply.
  const replyIsDue = clicks.then(() => pause(150));
  devTools.on('Fetch.requestPaused', ({ requestId }) =>
    replyIsDue.then(() => devTools.send('Fetch.continueRequest', { requestId })).catch(() => {}),
  );
  await Promise.all([replyIsDue, loaded]);
  await devTools.detach();
  return sent;
}

export async function accessibilityFaults(page: Page) {
  await page.evaluate(axe.source);
  await page.evaluate('Promise.allSettled(document.getAnimations().map((one) => one.finished))');
  return page.evaluate('axe.run().then(({ violations }) => violations.map(({ id, nodes }) => [id, nodes[0].html]))');
}

/** An HTTP proxy in front of a test's own server. It strips `prefix`, and adds the headers `added` to every reply. */
export async function startWebProxy(port: () => number | string, { prefix = '', added = {} } = {}) {
  const server = createServer((req, res) => {
    if (!req.url!.startsWith(prefix)) return void res.writeHead(404).end();
    const { method, headers } = req;
    const forwarded = request({
      host: '127.0.0.1',
      port: port(),
      path: req.url!.slice(prefix.length),
      method,
      headers,
    });
    forwarded
      .on('error', () => res.destroy())
      .on('response', (reply) => {
        res.writeHead(reply.statusCode!, [...reply.rawHeaders, ...Object.entries<string>(added).flat()]);
        reply.pipe(res);
      });
    req.pipe(forwarded);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return (server.address() as AddressInfo).port;
}

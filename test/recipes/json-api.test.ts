import express from 'express';
import { Passport } from 'passport';
import { memoryStore } from 'passport-lockout';
import type { Page } from 'playwright-core';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { read } from '../docs/pages.js';
import { accounts, checkPassword, listen, OWNER, PASSWORD } from '../hosts/hosts.js';
import { hasBrowser, useBrowser } from '../support/browser.js';
import { SECRET } from '../support/lockout.js';
import { codeUnder, runSample } from '../support/samples.js';

const GUIDE = 'docs/guide/json-api.md';
const [config, mounting] = codeUnder(GUIDE, 'The API');
const [, frontEnd] = /^```js\n(.*?)^```/ms.exec(read(GUIDE))!;

it('each side of the recipe has at most 25 lines', () => {
  for (const code of [config + mounting, frontEnd]) expect(code.trim().split('\n').length).toBeLessThanOrEqual(25);
});

describe.runIf(hasBrowser)('a front end on another site, in Chromium', () => {
  const open = useBrowser();

  it('solves a challenge, uses a link and is then a trusted device, all by JSON', async () => {
    const [api, front] = [await listen(), await listen()];
    const [API, FRONT] = [api.origin, front.origin.replace('127.0.0.1', 'localhost')];
    const mails: string[] = [];
    const { lockout } = await runSample(config, {
      ...{ store: memoryStore(), findUserByName: accounts.find, findUserById: accounts.findById },
      process: { env: { LOCKOUT_SECRET: SECRET } },
    });
    lockout.on('warning', () => {});
    onTestFinished(() => lockout.close());
    const app = express();
    await runSample(mounting, {
      ...{ app, lockout, API, FRONT, passport: new Passport() },
      verify: (name, password, done) => checkPassword(name, password).then((user) => done(null, user)),
      sendToken: (_req, res) => res.json({ token: 'for the API' }),
      readToken: (req, _res, next) => next(void Object.assign(req, { user: { id: 1 } })),
      mailUser: (id, text) => mails.push(`${id} ${text}`),
    });
    api.server.on(
      'request',
      app.get('/api/me', (req, res) => res.json(req.user)),
    );
    const html = `<form><input name="username" value="${OWNER}"><input name="password"></form>
      <script type="module">const API = '${API}'; ${frontEnd}; Object.assign(window, { logIn, askForLink, useLink });</script>`;
    front.server.on('request', (_req, res) => res.setHeader('Content-Type', 'text/html').end(html));

    const visitor = async () => {
      const page = await open();
      await page.goto(FRONT);
      return page;
    };
    async function logIn(page: Page, password: string): Promise<any> {
      await page.locator('[name=password]').fill(password);
      if (await page.locator('altcha-widget').count()) await page.locator('[data-state=verified]').waitFor();
      return page.evaluate('logIn(document.forms[0])');
    }
    const owner = await visitor();
    for (const typo of ['qzx 1', 'qzx 2', 'qzx 3']) expect(await logIn(owner, typo)).toMatchObject({ status: 401 });
    expect(await logIn(owner, 'qzx 4')).toMatchObject({ challenge: true, unlockUrl: `${API}/unlock` });
    expect(await logIn(owner, 'qzx 4')).toMatchObject({ code: 'BAD_CREDENTIALS' });

    await owner.evaluate(`askForLink('${OWNER}')`);
    await owner.goto(/^1 Unlock: (\S+)$/.exec(await vi.waitUntil(() => mails[0], 10_000))![1]);
    expect(await owner.evaluate('useLink()')).toMatchObject({ username: OWNER });
    expect(await owner.evaluate('useLink()')).toMatchObject({ code: 'BAD_LINK' });
    const guess = () => lockout.attempt({ username: OWNER, password: 'qzx', challengePassed: true }, () => false);
    for (let count = 0; count < 5; count++) await guess().catch(() => {});
    expect(await logIn(await visitor(), PASSWORD)).toMatchObject({ retryAfter: expect.any(Number) });
    expect([await logIn(owner, PASSWORD), await owner.context().cookies()]).toEqual([{ token: 'for the API' }, []]);

    await lockout.disable(OWNER);
    expect(await (await fetch(`${API}/api/me`)).json()).toMatchObject({ status: 403, code: 'ACCOUNT_DISABLED' });
  });
});

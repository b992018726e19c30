// A server that visits its own pages, console and challenge. It is bundled, and then run in an empty folder.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { solveChallenge } from 'altcha-lib';
import { deriveKey } from 'altcha-lib/algorithms/pbkdf2';
import express from 'express';
import passport from 'passport';
import { createLockout, failureHandler, Strategy } from 'passport-lockout';
import { createAdmin } from 'passport-lockout/admin';
import { altcha } from 'passport-lockout/challenge';
import { createFirewall } from 'passport-lockout/firewall';
import { lockoutPages } from 'passport-lockout/pages';

const RULES = `rules:
  - { id: trap, when: { path: '^/tr.p$' }, limit: 0, within: 1m, banFor: 1m, challenge: true }
`;

function createApp() {
  writeFileSync('firewall.yaml', RULES);
  const [secret, challenge] = ['a secret for the bundle', altcha({ cost: 1 })];
  const lockout = createLockout({ limit: 2, secret });
  const firewall = createFirewall({ config: 'firewall.yaml', secret, challenge });
  const pages = lockoutPages({ lockout });
  passport.use(new Strategy({ lockout }, (_username, _password, done) => done(null, false)));
  const app = express()
    .use(firewall.middleware, pages)
    .get('/login', (req, res) => pages.render(req, res, 'login'))
    .post('/login', express.urlencoded(), passport.authenticate('local', { failWithError: true }), failureHandler())
    .use('/admin', createAdmin({ lockout, firewall, authorize: () => 'root' }));
  return { app, firewall };
}

async function main() {
  const { app, firewall } = createApp();
  await firewall.ready;
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  const origin = `http://127.0.0.1:${server.address().port}`;
  async function send(path, status, fields) {
    const post = fields && { method: 'POST', body: new URLSearchParams(fields) };
    const response = await fetch(new URL(path, origin), { ...post, redirect: 'manual' });
    const text = await response.text();
    assert.equal(response.status, status, `${path} gave ${response.status}: ${text}`);
    return { text, headers: response.headers };
  }

  try {
    assert.match((await send('/login', 200)).text, /<style.*--\w+:.*type="password"/s);
    for (const page of ['/login-failure', '/login-rate-limited']) {
      const { headers } = await send('/login', 302, { username: 'alice', password: 'wrong' });
      assert.equal(headers.get('location'), page);
      assert.match((await send(page, 200)).text, /<h1/);
    }
    for (const page of ['', 'bans', 'rules', 'policy', 'audit'])
      assert.match((await send(`/admin/${page}`, 200)).text, /<h1/);
    assert.match((await send('/admin/accounts', 200)).text, /alice/);

    const { text } = await send('/trap', 429);
    const attribute = (name) =>
      new RegExp(` ${name}="([^"]*)"`).exec(text)[1].replaceAll('&quot;', '"').replaceAll('&amp;', '&');
    assert.match((await send(attribute('src'), 200)).text, /altcha-widget/);
    const challenge = JSON.parse(attribute('challenge'));
    const solution = await solveChallenge({ challenge, deriveKey });
    await send(attribute('action'), 303, { altcha: btoa(JSON.stringify({ challenge, solution })), returnTo: '/' });
  } finally {
    server.close().closeAllConnections();
    await firewall.close();
  }
}

main();

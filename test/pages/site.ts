import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { solveChallenge } from 'altcha-lib';
import { deriveKey } from 'altcha-lib/algorithms/pbkdf2';
import express5 from 'express';
import { Passport } from 'passport';
import { createLockout, failureHandler, Strategy } from 'passport-lockout';
import { lockoutPages } from 'passport-lockout/pages';
import request from 'supertest';
import { onTestFinished, vi } from 'vitest';
import { testClock } from '../support/clock.js';

export const HOSTILE = `"><script>alert(1)</script><img src=x onerror='alert(2)'>`;

/** An application without sessions, on loopback, whose users have the password "right". The limit is 3. */
export async function startSite({
  express = express5,
  mount = '',
  before = [],
  lockoutOptions = {},
  strategyOptions = {},
  ...options
}: any = {}) {
  const clock = testClock();
  const users = ['alice', 'bob', HOSTILE].map((username, id) => ({ id, username, enabled: true }));
  const accounts = {
    find: vi.fn(async (name) => users.find((user) => user.username === name) ?? null),
    findById: vi.fn(async (id) => users[id] ?? null),
    setEnabled: async (id, enabled) => void Object.assign(users[id], { enabled }),
  };
  const secret = 'a secret for the pages';
  const lockout = createLockout({ limit: 3, accounts, secret, now: clock.now, ...lockoutOptions });
  const warnings: { code: string; message: string }[] = [];
  lockout.on('warning', (warning) => warnings.push(warning));

  const app = express();
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(async () => {
    server.close().closeAllConnections();
    await lockout.close();
  });
  const origin = `http://127.0.0.1:${server.address().port}`;

  const links: { username: string; url: string }[] = [];
  const pages = lockoutPages({ lockout, baseUrl: origin, sendUnlockLink: (link) => links.push(link), ...options });
  const verify = vi.fn((username, password, done) =>
    done(null, password === 'right' && users.find((user) => user.username === username)),
  );
  const passport = new Passport().use(new Strategy({ lockout, ...strategyOptions }, verify));
  for (const middleware of before) app.use(middleware);
  app.use(mount || '/', pages);
  app.get('/login', (req, res) => pages.render(req, res, 'login', req.query));
  app.post(
    ['/login', '/login/password', '/elsewhere'],
    express5.urlencoded(),
    passport.authenticate('local', { session: false, failWithError: true }),
    (_req, res) => res.send('Welcome'),
    failureHandler(),
  );

  const client = request.agent(origin);
  const post = (path, fields = {}) => client.post(path).type('form').send(fields);
  const login = (password, username = 'alice') => post('/login', { username, password });
  const lock = async (username = 'alice') => {
    for (const password of ['a', 'b', 'c']) await login(password, username);
  };
  /** Locks an account and asks for its link. */
  const linkFor = async (username = 'alice') => {
    await lock(username);
    await post(`${mount}/unlock`, { username }).expect(200);
    const { url } = await vi.waitUntil(() => links.find((link) => link.username === username), 10_000);
    return { url, path: url.replace(origin, ''), token: new URL(url).searchParams.get('token')! };
  };
  const state = async (username = 'alice') => (await lockout.status(username)).state;
  return {
    app,
    origin,
    clock,
    accounts,
    lockout,
    pages,
    links,
    warnings,
    client,
    post,
    login,
    lock,
    linkFor,
    state,
    verify,
  };
}

/** What a reader sees of a page. */
export function words({ text }: { text: string }) {
  return text.replace(/<head>.*<\/head>|<[^>]*>/gs, '').replace(/\s+/g, ' ');
}

export function viewsFolder(files: Record<string, string>) {
  const folder = mkdtempSync(join(tmpdir(), 'lockout-views-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  mkdirSync(join(folder, 'parts'));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return folder;
}

/** Solves the ALTCHA challenge on a page, and gives the answer as its widget would. */
export async function solve({ text }: { text: string }, counterStart = 0) {
  const challenge = JSON.parse(/ challenge="([^"]*)"/.exec(text)![1]!.replaceAll('&quot;', '"'));
  return btoa(JSON.stringify({ challenge, solution: await solveChallenge({ challenge, deriveKey, counterStart }) }));
}

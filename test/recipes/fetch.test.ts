import { execFileSync, spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { getRequestListener } from '@hono/node-server';
import { transformSync } from 'esbuild';
import { memoryStore } from 'passport-lockout';
import { expect, it, onTestFinished, vi } from 'vitest';
import { accounts, checkPassword, listen, OWNER, PASSWORD } from '../hosts/hosts.js';
import { available } from '../support/available.js';
import { formClient } from '../support/form-client.js';
import { SECRET } from '../support/lockout.js';
import { reservePort } from '../support/ports.js';
import { codeUnder } from '../support/samples.js';
import { slow } from '../support/slow.js';
import { runRecipe } from './recipe.js';

const recipe = (heading: string) => codeUnder('docs/guide/fetch.md', heading)[0];
const startSession = (user, headers) => new Response(`Hello, ${user.username}`, { headers });
const loginForm = (challenge: string) => `<form method="post" action="/login">${challenge}</form>`;

it.each(['Hono', 'Next.js', 'Auth.js'])('the recipe for %s has at most 25 lines, with the guard', (heading) => {
  expect((recipe('The guard') + recipe(heading)).trim().split('\n').length).toBeLessThanOrEqual(25);
});

async function start() {
  const { server, origin } = await listen();
  const links: string[] = [];
  const { lockout, guard } = await runRecipe('The guard', {
    ...{ store: memoryStore(), findUserByName: accounts.find, findUserById: accounts.findById },
    sendUnlockLink: ({ url }) => links.push(url),
    process: { env: { LOCKOUT_SECRET: SECRET, BASE_URL: origin } },
  });
  lockout.on('warning', () => {});
  onTestFinished(() => lockout.close());
  const serve = (handler) => server.on('request', getRequestListener(handler, { overrideGlobalObjects: false }));
  return { origin, links, guard, serve };
}

/** A stranger locks the account, with challenges. The owner's browser still gets in, and a new one by a link. */
async function journey(origin: string, links: string[], send: (browser, password: string) => Promise<any>) {
  const [owner, stranger, newPhone] = [1, 2, 3].map(() => formClient(origin));
  let challenges = 0;
  async function logIn(browser, password: string): Promise<string> {
    const page = await send(browser, password);
    if (!page.text.includes('A quick check')) return page.text;
    challenges++;
    await browser.submit(page);
    return (await send(browser, password)).text;
  }
  expect(await logIn(owner, PASSWORD)).toContain(`Hello, ${OWNER}`);
  for (let count = 0; count < 4; count++) expect(await logIn(stranger, `qzx ${count}`)).toContain('Wrong username');
  expect(await logIn(stranger, 'qzx')).toContain('5 minutes');
  expect(await logIn(newPhone, PASSWORD)).toContain('href="/auth/unlock"');
  expect(await logIn(owner, PASSWORD)).toContain(`Hello, ${OWNER}`);
  await newPhone.submit(await newPhone.open('/auth/unlock'), { username: OWNER });
  await newPhone.submit(await newPhone.open((await vi.waitUntil(() => links[0], 10_000)).replace(origin, '')));
  expect(await logIn(newPhone, PASSWORD)).toContain(`Hello, ${OWNER}`);
  return challenges;
}

it('Hono shows the challenge in its own form', async () => {
  const { origin, links, guard, serve } = await start();
  serve((await runRecipe('Hono', { guard, checkPassword, startSession, loginForm })).app.fetch);
  const send = async (browser, password) => browser.submit(await browser.open('/login'), { username: OWNER, password });
  expect(await journey(origin, links, send)).toBe(0);
});

it("Auth.js's Credentials provider starts a session beside the device cookie, and only through the guard", async () => {
  slow();
  const { origin, links, guard, serve } = await start();
  const check = vi.fn(async (name, password) => (await checkPassword(name, password)) && { id: '1', name });
  const authConfig = { basePath: '/auth', secret: SECRET, trustHost: true, logger: { error() {} } };
  const { handle } = await runRecipe('Auth.js', { guard, checkPassword: check, authConfig });
  serve(async (request: Request) => {
    if (request.url.startsWith(`${origin}/auth/`)) return handle(request, '127.0.0.1');
    const session = await (await handle(new Request(`${origin}/auth/session`, { headers: request.headers }))).json();
    return new Response(`Hello, ${session?.user.name}`);
  });
  async function send(browser, password, path = '/auth/callback/credentials') {
    const { csrfToken } = JSON.parse((await browser.open('/auth/csrf')).text);
    return browser.open(path, { username: OWNER, password, csrfToken });
  }
  expect(await journey(origin, links, send)).toBe(2);

  check.mockClear();
  const [around, forged] = [formClient(origin), formClient(origin)];
  await send(around, PASSWORD, '/auth/callback/credentials/');
  expect([(await around.open('/')).text, check.mock.calls]).toEqual(['Hello, undefined', []]);
  await forged.open('/auth/callback/credentials', { username: OWNER, password: PASSWORD });
  expect((await forged.open('/')).text).toBe('Hello, undefined');
});

const { TEST_NEXT = '' } = process.env;

it.runIf(available('Next.js and the packed package (their folder in TEST_NEXT)', TEST_NEXT))(
  'Next.js serves it from a production build',
  { timeout: 300_000 },
  async () => {
    const cwd = mkdtempSync(join(TEST_NEXT, 'site-'));
    onTestFinished(() => rmSync(cwd, { recursive: true }));
    const files = {
      'next.config.mjs': `export default { turbopack: { root: ${JSON.stringify(TEST_NEXT)} } };`,
      'lockout.config.js': `import { memoryStore } from 'passport-lockout';
        const [store, user] = [memoryStore(), { id: 1, username: '${OWNER}' }];
        const findUserByName = async (name) => (name === user.username ? user : null);
        const findUserById = async () => user;
        const sendUnlockLink = ({ url }) => console.log(url);
        ${recipe('The guard')}`,
      'app/auth/[...path]/route.js': `import { guard } from '../../../lockout.config.js';
        const checkPassword = (username, password) => password === '${PASSWORD}' && { id: 1, username };
        const startSession = ${startSession};
        ${recipe('Next.js')}`,
      'app/admin/[[...path]]/route.js': `import { lockout } from '../../../lockout.config.js';
        import { fetchAdmin } from 'passport-lockout/fetch';
        const admin = fetchAdmin({ lockout, authorize: () => 'root' });
        export const GET = (request) => admin(request);`,
    };
    for (const [name, code] of Object.entries(files)) {
      mkdirSync(dirname(join(cwd, name)), { recursive: true });
      writeFileSync(join(cwd, name), transformSync(code, { loader: 'ts' }).code);
    }
    const port = await reservePort();
    const origin = `http://127.0.0.1:${port}`;
    const env = { PATH: process.env.PATH, NEXT_TELEMETRY_DISABLED: '1', LOCKOUT_SECRET: SECRET, BASE_URL: origin };
    const next = join(TEST_NEXT, 'node_modules/next/dist/bin/next');
    execFileSync(process.execPath, [next, 'build'], { cwd, env, encoding: 'utf8' });
    const server = spawn(process.execPath, [next, 'start', '-H', '127.0.0.1', '-p', String(port)], { cwd, env });
    onTestFinished(() => void server.kill());
    const links: string[] = [];
    server.stdout.on('data', (text) => links.push(...(String(text).match(/http\S+token=\S+/g) ?? [])));
    await vi.waitFor(() => fetch(`${origin}/auth/login-failure`), 30_000);

    const send = (browser, password) => browser.open('/auth/login', { username: OWNER, password });
    expect(await journey(origin, links, send)).toBe(2);
    const script = await fetch(`${origin}/auth/login-rate-limited?lockout-pages=script`);
    expect(await script.text()).toContain('altcha-widget');
    expect((await formClient(origin).open('/admin')).text).toContain('Overview');
  },
);

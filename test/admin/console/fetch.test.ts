import { execFileSync } from 'node:child_process';
import { Hono } from 'hono';
import { fetchAdmin } from 'passport-lockout/fetch';
import { expect, it } from 'vitest';
import { codeUnder, runSample } from '../../support/samples.js';
import { services, textOf } from './site.js';

const ORIGIN = 'https://shop.example';
const ip = '198.51.100.7';
const authorize = (request: Request) => request.headers.get('x-user');

/** A Hono application with the console. `parses` reads each form first, as some frameworks do. */
async function app(options = {}, parses = false) {
  const parts = await services();
  const admin = fetchAdmin({ lockout: parts.lockout, firewall: parts.firewall, authorize, ...options });
  const hono = new Hono().use(async ({ req }, next) => {
    const body = parses && req.method === 'POST' ? await req.formData() : undefined;
    return (await admin(req.raw, { ip, body })) ?? next();
  });
  hono.all('*', (c) => c.text('The application')).onError((error, c) => c.text(error.message, 500));
  const send = async (path: string, init: RequestInit = {}, headers = {}) =>
    hono.request(ORIGIN + path, { ...init, headers: { 'x-user': 'admin', origin: ORIGIN, ...headers } });
  const form = (route: string, fields: string, headers = {}) =>
    send(`/admin/${route}`, { method: 'POST', body: new URLSearchParams(fields) }, headers);
  return { ...parts, send, form };
}

it.each([false, true])('serves the pages, forms and uploads (body read first: %s)', async (parses) => {
  const { send, form, fail, lockout, firewall } = await app({}, parses);
  await Promise.all([fail('alice'), fail('bob')]);
  const page = await send('/admin/account?name=alice');
  expect(textOf(await page.text())).toMatch(/Nobody can log in.*failures have disabled/);
  expect(page.headers.get('content-security-policy')).toMatch(/^default-src 'none'/);

  const done = await form('unlock', 'exact=back%3Daccounts&exact=name%3Dalice&exact=name%3Dbob');
  expect([done.status, done.headers.get('location')]).toEqual([303, './accounts']);
  const cookie = done.headers.get('set-cookie')!.split(';')[0];
  expect(await (await send('/admin/accounts', {}, { cookie })).text()).toContain('Re-enabled 2 accounts.');
  expect((await lockout.list()).items).toEqual([]);

  const body = new FormData();
  body.set('file', new Blob([Buffer.from('\uFEFF192.0.2.1\r\n', 'utf16le')]), 'list.txt');
  expect((await send('/admin/import', { method: 'POST', body })).status).toBe(303);
  expect(await firewall.export('ipv4')).toBe('192.0.2.1\n');
});

it('serves the JSON API and exports, and logs who made a change', async () => {
  const { send } = await app();
  const json = { 'content-type': 'application/json' };
  await send('/admin/api/ban', { method: 'POST', body: '{"target":"192.0.2.1"}' }, json);
  expect(await (await send('/admin/api/audit')).json()).toMatchObject({ items: [{ action: 'ban', by: 'admin' }] });
  expect(await (await send('/admin/export?format=ipv4')).text()).toBe('192.0.2.1\n');
  expect(await (await send('/admin', { method: 'HEAD' })).text()).toBe('');
});

it('changes nothing for a visitor or another site, and asks before it shuts the administrator out', async () => {
  const { form, send, firewall, lockout } = await app();
  for (const headers of [{ 'x-user': '' }, { origin: 'https://other.example' }, { 'sec-fetch-site': 'same-site' }]) {
    expect((await form('ban', 'target=192.0.2.1', headers)).status).toBe(403);
  }
  expect((await send('/admin/api/accounts', {}, { 'x-user': '' })).status).toBe(403);
  expect((await form('ban', 'target=198.51.100.0/24')).status).toBe(409);
  expect((await form('disable', 'name=admin@example.com')).status).toBe(409);
  expect([(await firewall.list()).items, (await lockout.list()).items]).toEqual([[], []]);
});

it('passes on what is outside its path without asking, and leaves a fault to the framework', async () => {
  const { send } = await app({ basePath: '/staff/console/', authorize: () => Promise.reject(new Error('No session')) });
  const answer = async (path: string) => (await send(path)).text();
  for (const path of ['/admin', '/staff/consoles', '/staff/console/../x'])
    expect(await answer(path)).toBe('The application');
  expect(await answer('/staff/console')).toBe('No session');
});

it('refuses a bad option at once', async () => {
  const { lockout } = await services();
  expect(() => fetchAdmin({ lockout } as any)).toThrow(/^fetchAdmin: authorize must be a function/);
  expect(() => fetchAdmin({ lockout, authorize, basePath: 'admin' })).toThrow(/^fetchAdmin: basePath/);
});

it("runs the manual's example", async () => {
  const { lockout } = await services();
  const [code] = codeUnder('docs/reference/console.md', 'With a Fetch framework');
  const { serveConsole } = await runSample(code!, { lockout, administratorName: () => 'admin' });
  const status = async (path: string) => (await serveConsole(new Request(ORIGIN + path), ip)).status;
  expect([await status('/admin/accounts'), await status('/other')]).toEqual([200, 404]);
});

it('loads the console only when it is asked for', () => {
  const script = `
    const { fetchLockout, fetchAdmin } = require('passport-lockout/fetch');
    const lockout = require('passport-lockout').createLockout();
    const loaded = () => Object.keys(require.cache).some((file) => /dist.(web.console|admin|firewall)/.test(file));
    fetchLockout({ lockout });
    const before = loaded();
    fetchAdmin({ lockout, authorize: () => false });
    console.log(before, loaded());`;
  expect(execFileSync(process.execPath, ['-e', script], { cwd: __dirname, encoding: 'utf8' })).toBe('false true\n');
});

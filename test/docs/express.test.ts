import { execFileSync, spawn } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { hashSync } from 'bcrypt';
import { Client } from 'pg';
import { expect, onTestFinished, test, vi } from 'vitest';
import manifest from '../../package.json';
import { available } from '../support/available.js';
import { ROOT } from '../support/example.js';
import { formClient } from '../support/form-client.js';
import { createDatabase } from '../support/prisma.js';

const guide = readFileSync(join(ROOT, 'docs/guide/express.md'), 'utf8');
const blocks = (language: string) =>
  [...guide.matchAll(/^```(\w+)\n(.*?)^```/gms)].filter(([, name]) => name === language).map(([, , code]) => code);

/** The application that the guide starts from, in a folder of its own, with a database and two users. */
async function existingApplication() {
  const cwd = mkdtempSync(join(tmpdir(), 'lockout-guide-'));
  const { url, drop } = await createDatabase('postgres');
  onTestFinished(() => drop().finally(() => rmSync(cwd, { recursive: true })));
  const connectionString = `${url}&options=-c%20search_path%3D${new URL(url).searchParams.get('schema')}`;
  const db = new Client({ connectionString });
  await db.connect();
  await db.query('create table users (id serial primary key, email text unique, password_hash text, is_admin boolean)');
  const users = "(1, 'alice@example.com', $1, false), (2, 'root@example.com', $1, true)";
  await db.query(`insert into users values ${users}`, [hashSync('right', 4)]).finally(() => db.end());

  cpSync(join(__dirname, 'fixtures/app'), cwd, { recursive: true });
  writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
  writeFileSync(join(cwd, '.env'), `DATABASE_URL=${connectionString}`);
  link(cwd, ['bcrypt', 'express', 'express-session', 'passport', 'pg']);
  return cwd;
}

function link(cwd: string, names: string[]) {
  for (const name of names) {
    const path = join(cwd, 'node_modules', name);
    mkdirSync(dirname(path), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules', name), path);
  }
}

/** What `npm install` would do, without a registry. The package check runs the real thing. */
function install(cwd: string) {
  for (const path of ['dist', 'package.json']) {
    cpSync(join(ROOT, path), join(cwd, 'node_modules/passport-lockout', path), { recursive: true });
  }
  link(cwd, Object.keys(manifest.dependencies));
}

function applyDiff(source: string, diff: string) {
  const without = (sign: string) =>
    diff
      .split('\n')
      .filter((line) => line && line[0] !== sign)
      .map((line) => line.slice(2));
  const before = without('+').join('\n');
  expect(source).toContain(before);
  return source.replace(before, () => without('-').join('\n'));
}

test.runIf(available('TEST_POSTGRES_URL', process.env.TEST_POSTGRES_URL))('the guide leaves no step out', async () => {
  const cwd = await existingApplication();
  const env = { PATH: process.env.PATH };
  const npx = `npx() { shift; node node_modules/passport-lockout/${manifest.bin['passport-lockout']} "$@"; }`;
  const shell = (lines: string) => execFileSync('bash', ['-ec', `${npx}\n${lines}`], { cwd, env, encoding: 'utf8' });
  const [installation, settings, commands, ...others] = blocks('sh');
  expect([installation, others]).toEqual(['npm install passport-lockout\n', []]);
  install(cwd);
  shell(settings);
  writeFileSync(join(cwd, 'lockout.config.js'), blocks('js')[0]);
  writeFileSync(join(cwd, 'app.js'), blocks('diff').reduce(applyDiff, readFileSync(join(cwd, 'app.js'), 'utf8')));

  const server = spawn(process.execPath, ['--env-file=.env', 'app.js'], { cwd, env });
  onTestFinished(() => void server.kill());
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) server[name].on('data', (text) => (output[name] += text));
  const printed = (pattern: RegExp) =>
    vi.waitFor(() => pattern.exec(output.stdout)?.[1] ?? expect.fail(`No ${pattern}: ${output.stderr}`), 30_000);
  const origin = `http://127.0.0.1:${await printed(/Listening on (\d+)\./)}`;
  function browser(ip: string) {
    const client = formClient(origin, { 'x-forwarded-for': ip, 'x-forwarded-proto': 'https' });
    return { ...client, login: (password, email = 'alice@example.com') => client.open('/login', { email, password }) };
  }
  const [owner, stranger, newPhone, admin] = [1, 2, 3, 4].map((n) => browser(`192.0.2.${n}`));

  expect(await owner.login('right')).toMatchObject({ text: 'Hello, alice@example.com' });
  for (let n = 0; n < 3; n++) expect(await stranger.login(`guess ${n}`)).toMatchObject({ path: '/login-failure' });
  await stranger.submit(await stranger.login('unchecked'));
  const fourth = await stranger.login('guess 4');
  const fifth = await stranger.submit(fourth, { email: 'alice@example.com', password: 'guess 5' });
  expect(fifth.text).toMatch(/5 minutes.*href="\/unlock"/s);
  expect(await stranger.login('right')).toMatchObject({ path: '/login-rate-limited' });
  expect(await owner.login('right')).toMatchObject({ path: '/' });

  expect(await owner.open('/admin')).toMatchObject({ status: 403 });
  await admin.login('right', 'root@example.com');
  expect((await admin.open('/admin')).text).toContain('alice@example.com');
  const [doctor, status, unlock, explain] = commands.trim().split('\n');
  expect(shell(doctor)).not.toMatch(/warn|FAIL/);
  expect(shell(status)).toMatch(/locked/i);
  expect(shell(explain)).toMatch(/\b80\b/);

  await newPhone.submit(await newPhone.open('/unlock'), { username: 'alice@example.com' });
  await newPhone.submit(await newPhone.open(await printed(/alice@example.com: Unlock.*https:\/\/example.com(\S+)\n/)));
  expect(await newPhone.login('right')).toMatchObject({ path: '/' });
  await owner.open('/password', { password: 'new' });
  expect(await owner.login('new')).toMatchObject({ path: '/' });

  shell(unlock.replace(' unlock ', ' disable '));
  expect(await owner.open('/')).toMatchObject({ text: 'Hello, visitor' });
  shell(unlock);
  await expect.poll(async () => (await stranger.login('new')).path, { timeout: 5000 }).toBe('/');
  expect(output.stderr).toBe('');
});

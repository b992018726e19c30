import { userInfo } from 'node:os';
import { expect, it } from 'vitest';
import { DAY } from '../../support/clock.js';
import { ROOT, startExample, visitor } from '../../support/example.js';
import { slow } from '../../support/slow.js';
import { HOSTILE, HOSTILE_SHOWN, UNSEEN } from '../console/site.js';
import { project, run } from './project.js';

it('lets alice and a banned administrator back into the running example', { timeout: 180_000 }, async () => {
  const { url, env } = await startExample();
  const cli = (...args: string[]) => run(args, { cwd: ROOT, env });
  const eventually = (check: () => Promise<unknown>) => expect.poll(check, { timeout: 20_000, interval: 300 });
  const alice = visitor(url);
  for (let count = 0; count < 5; count++) await alice.login('alice', `wrong ${count}`);
  expect((await cli('status', 'alice')).out).toMatch(
    /^alice: disabled after too many failures \(5 wrong in all\)\n.*127\.0\.0\.1/s,
  );
  expect(await cli('unlock', 'alice', 'alcie', '--reason', 'She rang')).toMatchObject({
    code: 1,
    err: expect.stringContaining('no account named alcie'),
  });
  await eventually(() => alice.login('alice')).toBe('/');

  const admin = visitor(url);
  await admin.login('admin');
  await admin.client.post('/admin/api/ban').send({ target: '127.0.0.1', confirm: true }).expect(200);
  expect(await cli('disable', 'admin', '--by', 'carol')).toMatchObject({ code: 0, err: '' });
  expect(await cli('unban', '127.0.0.1')).toEqual({ code: 0, out: 'Lifted the ban on 127.0.0.1.\n', err: '' });
  await eventually(() => visitor(url).login('admin')).toBe('/login-disabled');
  expect(await cli('unlock', 'admin')).toEqual({ code: 0, out: 'Re-enabled admin.\n', err: '' });
  await eventually(() => admin.login('admin')).toBe('/');

  const by = userInfo().username;
  expect((await admin.client.get('/admin/api/audit?automatic=false')).body.items).toMatchObject([
    { action: 'unlock', target: 'admin', by },
    { action: 'unban', by },
    { action: 'disable', by: 'carol' },
    { action: 'ban', by: 'admin' },
    { action: 'unlock', target: 'alice', by, reason: 'She rang' },
  ]);
});

it('lists, bans and allows accounts, whatever their names', async () => {
  slow();
  const { cli, fail, lockout } = await project();
  for (const name of ['', '-x', 'a/b']) await fail(name);
  await fail('bob', 1);
  expect((await cli('list', '--state', 'disabled')).out.split('\n')).toEqual([
    'NAME  STATE     CAUSE  FAILURES  UNTIL',
    '""    disabled  limit  3         -',
    '-x    disabled  limit  3         -',
    'a/b   disabled  limit  3         -',
    '',
  ]);
  const first = JSON.parse((await cli('list', '--json', '--limit', '3')).out);
  expect(JSON.parse((await cli('--json', 'list', '--cursor', first.next)).out)).toMatchObject({
    items: [{ username: 'bob' }],
  });
  expect((await cli('unlock', '--', '', '-x', 'a/b')).out).toBe('Re-enabled 3 accounts.\n');
  expect((await cli('disable', 'bob', '--for', '1h')).out).toBe('Banned bob until 2030-01-01 01:00:00 UTC.\n');
  expect((await lockout.list()).items).toMatchObject([{ username: 'bob', cause: 'admin' }]);
  await cli('allow', 'bob');
  expect((await cli('list', '--allowlist')).out).toBe('NAME\nbob\n');
  await cli('disallow', 'bob');
  expect((await cli('list', '--allowlist', '--json')).out).toBe('{"items":[]}\n');
  await cli('forget-devices', 'bob');
  expect((await cli('audit', '--manual', '-n', '1')).out).toMatch(/forget-devices +bob/);
});

it('bans, imports, lists and unbans addresses', async () => {
  slow();
  const { cli, shell, firewall } = await project({
    'list.txt': Buffer.from('\ufeff192.0.2.0/24\r\n', 'utf16le'),
    'bad.txt': '198.51.100.1\nno\n',
  });
  await cli('ban', '192.0.2.7', '--for', '1d', '-r', 'Scan', '--by', 'carol');
  expect((await cli('bans', '--search', 'scan')).out).toMatch(/\n192.0.2.7 +2030-01-02 00:00:00 UTC +carol +Scan\n$/);
  expect((await cli('import', 'list.txt', '--progress')).err).toContain('Banned 1 of 1');
  expect(JSON.parse((await shell('cli import - --json < list.txt')).out)).toMatchObject({ added: 0, skipped: 1 });
  expect(await cli('import', 'bad.txt')).toMatchObject({ code: 1, err: expect.stringContaining('bad.txt: Line 2') });
  expect(await cli('unban', '192.0.2.7')).toMatchObject({
    code: 1,
    out: expect.stringContaining('192.0.2.0/24 still holds'),
  });
  expect((await firewall.list()).items).toMatchObject([{ target: '192.0.2.0/24' }]);
});

it('shows hostile text harmlessly, and gives it back exactly as JSON', async () => {
  slow();
  const { cli, lockout, firewall } = await project();
  await lockout.disable(HOSTILE, { by: HOSTILE, reason: HOSTILE });
  await firewall.ban('192.0.2.1', { by: HOSTILE, reason: HOSTILE });
  for (const command of ['list', 'bans', 'audit']) {
    const [{ out }, json] = await Promise.all([cli(command), cli(command, '--json')]);
    expect(out).toContain(HOSTILE_SHOWN);
    expect(out + json.out).not.toMatch(UNSEEN);
    expect(Object.values(JSON.parse(json.out).items[0])).toContain(HOSTILE);
  }
  for (const args of [['status'], ['ban'], ['import'], []]) {
    const { out, err } = await cli(...args, '\x1b[2J\x9b\u202e');
    expect(out + err).toContain('<U+202E>');
    expect(out + err).not.toMatch(UNSEEN);
  }
});

it('prunes what has expired', async () => {
  const { shell, fail } = await project();
  await fail('bob', 1);
  expect((await shell(`LATER=${2 * DAY} cli prune`)).out).toMatch(/^Deleted [1-9]\d* expired/);
  expect((await shell('cli list --json')).out).toBe('{"items":[]}\n');
});

it('explains the policy', async () => {
  const { cli } = await project();
  expect((await cli('explain')).out).toMatch(
    /^A stranger gets at most 3 guesses .*\n3 wrong passwords within 1 day disable.*At most, by any mix[^\n]* 3 +731\n/s,
  );
  expect(JSON.parse((await cli('explain', '--json')).out).guesses.stayingUnder).toEqual({ day: 2, year: 730 });
});

it('checks a rule file, and loads the config only for a condition that is not built in', async () => {
  slow();
  const rule = (id: string, when: string) => `  - { id: ${id}, when: { ${when} }, limit: 5, within: 1m, banFor: 1h }\n`;
  const { cli } = await project({
    'good.yaml': `allow: [{ ip: 10.0.0.0/8 }]\nrules:\n${rule('login', 'path: ^/login$, method: POST')}${rule('bot', 'header: { X-Bot: yes. }')}`,
    'own.yaml': `rules:\n${rule('own', 'beta: true')}`,
    'bad.yaml': `rules:\n${rule('typo', 'paht: x')}`,
  });
  const check = async (...args: string[]) => (await cli('check', ...args)).out;
  expect(await cli('check', 'good.yaml')).toMatchObject({
    code: 0,
    out: expect.stringContaining('is valid: 2 rules'),
    err: '',
  });
  expect(await check('good.yaml', '--path', '/LOGIN/', '--method', 'post')).toMatch(/The sample matches login\.\n$/);
  expect(await check('good.yaml', '-H', 'x-bot: yes!')).toMatch(/The sample matches bot\.\n$/);
  expect(await check('good.yaml', '--ip', '10.1.1.1')).toMatch(/is allowed/);
  expect(await check('own.yaml', '--session')).toMatch(/matches own/);
  expect(await cli('check', 'bad.yaml')).toMatchObject({
    code: 1,
    err: expect.stringMatching(/bad.yaml, line 2.*paht/),
  });
});

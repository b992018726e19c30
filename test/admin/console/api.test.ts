import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { HOUR } from '../../support/clock.js';
import { HOSTILE, site, UNSEEN } from './site.js';

const names = (response: any) => response.body.items.map((item: any) => item.username);

it('finds accounts by state and name, those disabled by hand included, and says why', async () => {
  const { get, fail, rows, clock } = await site();
  await fail('alice');
  await fail('ghost', 1, { scope: 'otp' });
  rows[2].enabled = false;
  expect(names(await get('api/accounts'))).toEqual(['alice', 'bob', 'ghost']);
  expect(names(await get('api/accounts', { state: 'disabled' }))).toEqual(['alice', 'bob']);
  expect(names(await get('api/accounts', { search: 'adm' }))).toEqual(['admin']);
  expect((await get('api/account', { name: 'alice@example.com' })).body).toMatchObject({
    username: 'alice',
    state: 'disabled',
    cause: 'limit',
    recentFailures: Array(3).fill({ at: new Date(clock.now()).toISOString(), address: '203.0.113.9' }),
  });
  await get('account', { name: 'ghost' })
    .expect(/Scope.*otp/)
    .expect(/No account has this name/);
});

it('logs who changed what, when and why, in one log that can be filtered and paged', async () => {
  const { api, get, audit, fail, clock } = await site();
  await fail('alice');
  clock.advance(1);
  const unlocked = await api('unlock', { name: ['alice', 'bob', 'alcie'], reason: 'Rang' });
  expect(unlocked.body.items).toMatchObject([{ changed: true }, { changed: false }, { exists: false }]);
  clock.advance(1);
  await api('ban', { target: '192.0.2.9/24', for: '1h', reason: 'Scan' }).expect(/Banned 192.0.2.0\/24/);
  const at = (offset: number) => new Date(clock.now() + offset).toISOString();
  const entries = await audit();
  expect(entries).toMatchObject([
    { at: at(0), action: 'ban', target: '192.0.2.0/24', by: 'admin', reason: 'Scan', until: at(HOUR) },
    { at: at(-1), action: 'unlock', target: 'alice', by: 'admin', reason: 'Rang' },
    { action: 'disable', target: 'alice', automatic: true },
  ]);
  expect(await audit({ search: 'RANG' })).toEqual([entries[1]]);
  expect(await audit({ automatic: true })).toEqual([entries[2]]);
  expect(await audit({ cursor: (await get('api/audit', { limit: 2 })).body.next })).toEqual([entries[2]]);
});

it('does not grow the audit log in a flood of refusals', async () => {
  const { api, audit, fail, client } = await site();
  await fail('alice');
  await api('ban', { target: '192.0.2.1' });
  await fail('alice', 2000);
  for (let count = 0; count < 50; count++) await client.get('/').set('X-Forwarded-For', '192.0.2.1').expect(403);
  expect(await audit()).toHaveLength(2);
});

it('finds the range that covers an address, and says so when unbanning leaves it', async () => {
  const { api, get } = await site();
  expect((await api('import', { list: '192.0.2.0/24\n192.0.2.7 # a note\n2001:db8::1' })).body.added).toBe(3);
  expect((await get('api/bans', { search: '192.0.2.9' })).body.items).toMatchObject([{ target: '192.0.2.0/24' }]);
  expect((await api('unban', { target: '192.0.2.7' })).body).toMatchObject({
    changed: true,
    stillBanned: { target: '192.0.2.0/24' },
  });
  expect((await api('unban', { target: '192.0.2.0/23' })).body).toEqual({
    changed: false,
    message: '192.0.2.0/23 had no ban of its own. There is still 1 ban within it, which "inside" lifts too.',
    within: 1,
  });
  await get('export', { format: 'ipv4' })
    .expect('Content-Disposition', /banned-ipv4.txt/)
    .expect('192.0.2.0/24\n');
  await get('api/export', { format: 'ipv6' }).expect('2001:db8::1\n');
});

it('shows the last day, and the rules with their hits and their reload error', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'lockout-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const config = join(folder, 'rules.yaml');
  writeFileSync(config, 'rules:\n  - { id: busy, when: { path: ^/shop }, limit: 2, within: 1m, banFor: 1h }\n');
  const { get, fail, clock, client } = await site({ config });
  await fail('alice');
  clock.advance(2 * HOUR);
  await fail('bob', 1);
  for (const status of [200, 200, 429]) await client.get('/shop').set('X-Forwarded-For', '192.0.2.1').expect(status);
  const { body } = await get('api/overview');
  expect(body).toMatchObject({
    totals: { failures: 4, locks: 1, bans: 1 },
    accounts: [
      { username: 'alice', count: 3 },
      { username: 'bob', count: 1 },
    ],
    clients: [{ client: '192.0.2.1' }],
    paths: [{ path: '/shop' }],
  });
  expect(body.hours.slice(-3).map((hour: any) => hour.failures)).toEqual([3, 0, 1]);
  expect((await get('api/rules')).body.rules).toMatchObject([{ id: 'busy', hits: 3, bans: 1 }]);
  writeFileSync(config, 'rules:\n  - { id: busy, limit: none }\n');
  await expect
    .poll(async () => (await get('rules')).text, { timeout: 20_000 })
    .toMatch(/did not load.*rules.yaml, line 2/);
});

describe('warns an administrator who would be shut out', () => {
  const CONFIRM = { status: 409, code: 'CONFIRMATION_NEEDED' };

  it.each([
    ['ban', { target: '2001:DB8::0:7' }],
    ['ban', { target: '2001:db8::/32' }],
    ['ban', { target: '2001:db8::1-2001:db8::9' }],
    ['import', { list: '192.0.2.1\n2001:db8::/64 # ours' }],
  ])('by %s %j', async (route, body) => {
    const { api, form, audit, get } = await site();
    const from = { 'X-Forwarded-For': '2001:db8::7' };
    expect((await api(route, body).set(from)).body).toMatchObject(CONFIRM);
    await form(route, body)
      .set(from)
      .expect(409)
      .expect(/your own address, 2001:db8::7/);
    expect(await audit()).toEqual([]);
    await api(route, { ...body, confirm: true })
      .set(from)
      .expect(200);
    await get('').set(from).expect(403);
  });

  it.each(['admin', ' ADMIN ', 'ａｄｍｉｎ', 'admin@example.com'])('by banning %j', async (name) => {
    const { api, rows } = await site();
    expect((await api('disable', { name, confirm: false })).body).toMatchObject(CONFIRM);
    expect(rows[0].enabled).toBe(true);
    await api('disable', { name, confirm: true }).expect(200);
    expect(rows[0].enabled).toBe(false);
  });

  it('when authorize gives a display name', async () => {
    const authorize = (req: any) => Object.assign(req, { user: { id: 0 } }) && 'The Boss';
    const { api } = await site({ admin: { authorize } });
    await api('disable', { name: 'admin' }).expect(409);
    await api('disable', { name: 'bob' }).expect(200);
  });

  it('by leaving the allowlist', async () => {
    const { api, get } = await site({ lockout: { allowlistOnly: true } });
    await api('allow', { name: 'admin' });
    await api('disallow', { name: 'Admin' }).expect(409);
    await get('api/allowlist').expect({ items: ['admin'] });
  });
});

it('gives hostile text back exactly, in JSON that is safe in a terminal', async () => {
  const { api, get } = await site({ users: ['admin', HOSTILE] });
  await api('disable', { name: HOSTILE, reason: HOSTILE }).expect(200);
  const { body, text } = await get('api/audit');
  expect(body.items).toMatchObject([{ target: HOSTILE, reason: HOSTILE }]);
  expect(text).not.toMatch(UNSEEN);
});

it('names the cause of bad input, and changes nothing', async () => {
  const { api, get, client, url, audit, fail } = await site();
  await fail('alice');
  const cases: [any, RegExp][] = [
    [() => api('disable', {}), /"name" is missing/],
    [() => api('disable', { name: { $ne: '' } }), /must be text/],
    [() => api('disable', { name: 'bob', For: '1h' }), /Did you mean "for"/],
    [() => api('disable?for=1h', { name: 'bob' }), /Unknown field "for"/],
    [() => api('disable', { name: 'bob', for: 'soon' }), /a duration/],
    [() => api('disable', { name: 'admin', confirm: 'no' }), /true or false/],
    [() => api('disable', { name: 'bob', reason: 'x'.repeat(1001) }), /at most 1000/],
    [() => api('unlock', { name: ['alice', 'x'.repeat(513)] }), /longer than 512/],
    [() => api('unlock', []), /JSON object/],
    [() => client.post('/admin/api/unlock').type('json').send('{"name":'), /not valid JSON/],
    [() => api('ban', { target: '192.0.2' }), /not an IP address/],
    [() => api('import', { list: '192.0.2.1\nnonsense' }), /Line 2/],
    [() => get('api/accounts?state=shut'), /state must be/],
    [() => get('api/accounts?state=open&state=locked'), /more than once/],
    [() => get('api/bans?cursor=%25'), /cursor/],
    [() => get('api/audit?limit=0'), /limit/],
    [() => get('api/export?format=csv'), /not an export format/],
  ];
  for (const [send, detail] of cases) {
    expect((await send()).body).toMatchObject({
      status: 400,
      code: 'BAD_INPUT',
      detail: expect.stringMatching(detail),
    });
  }
  await client.post('/admin/import').set('Origin', url).type('multipart/form-data; boundary=x').send('no').expect(400);
  await client
    .post('/admin/api/import')
    .type('json')
    .send(' '.repeat(51 << 20))
    .expect(413);
  await api('allow', { name: 'ghost' }).expect(404);
  await get('constructor').expect(404);
  expect(await audit({ automatic: false })).toEqual([]);
});

it('answers 503 while the store is down', async () => {
  const { api, form, get, outage } = await site();
  outage.on = true;
  for (const path of ['', 'accounts', 'account?name=bob', 'allowlist', 'bans', 'audit', 'export?format=ipv4']) {
    await get(path)
      .expect(503)
      .expect(/cannot be reached/);
  }
  await form('unlock', { name: 'bob' })
    .expect(503)
    .expect(/Try again<\/button>/);
  expect((await api('ban', { target: '192.0.2.1' })).body).toMatchObject({ status: 503, code: 'STORE_UNAVAILABLE' });
});

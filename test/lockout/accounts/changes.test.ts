import { memoryStore } from 'passport-lockout';
import { expect, test } from 'vitest';
import { HOUR } from '../../support/clock.js';
import { onEachStore } from '../../support/each-store.js';
import { fakeAccounts, inTurn, rig, SECRET, watched } from '../../support/lockout.js';

async function everyPage(list, query = {}) {
  const items = [];
  let cursor: string | undefined;
  do {
    const page = await list({ ...query, cursor, limit: 2 });
    expect(page.items.length).toBeLessThanOrEqual(2);
    items.push(...page.items);
    cursor = page.next;
  } while (cursor);
  return items;
}

onEachStore((rig) => {
  test('list shows each name once, by state and by search', async () => {
    const accounts = fakeAccounts('fine', 'slip', 'locked', 'otp', 'banned', 'timed', 'byhand', 'forgot', 'lifted');
    const app = rig({ accounts });
    await app.wrong('slip');
    for (const name of ['locked', 'ghost', 'forgot', { username: 'otp', scope: 'otp' }]) await app.lock(name);
    await app.lockout.forgetDevices('forgot');
    await app.lockout.forgetDevices('fine');
    await app.lockout.disable('banned');
    await app.lockout.disable('lifted');
    await app.lockout.disable('timed', { for: '1h' });
    accounts.row('byhand').enabled = false;
    accounts.row('lifted').enabled = true;
    const names = async (query) =>
      (await everyPage(app.lockout.list, query))
        .map(({ username }) => username)
        .sort()
        .join(' ');

    expect(await names({})).toBe('banned byhand forgot ghost locked otp slip timed');
    expect(await names({ state: 'disabled' })).toBe('banned byhand timed');
    expect(await names({ state: 'locked' })).toBe('forgot ghost locked otp');
    expect(await names({ state: 'open' })).toBe('slip');
    expect(await names({ search: 'ED' })).toBe('banned locked timed');
    expect(await names({ search: 'fin' })).toBe('fine');
    expect(await names({ search: 'locked@example' })).toBe('locked');
    expect(await names({ search: 'n:' })).toBe('');
    app.clock.advance(HOUR);
    expect(await names({})).toBe('banned byhand slip');
  });

  test('the allowlist is told only after a right password, and a disable beats it', async () => {
    const accounts = fakeAccounts('alice', 'bob', 'carol', 'root');
    const app = rig({ accounts, allowlistOnly: true, privileged: ({ username }) => username === 'root' });
    for (const name of ['ALICE@example.com', 'bob', 'carol']) await app.lockout.allowlist.add(name);
    await app.lockout.allowlist.remove('bob');
    await app.lockout.disable('carol');
    expect((await everyPage(app.lockout.allowlist.list)).sort()).toEqual(['alice', 'carol']);
    expect(await app.wrong('bob')).toBe('BAD_CREDENTIALS');
    const codes = await inTurn(4, (index) => app.right(accounts.rows[index].username));
    expect(codes).toEqual(['ok', 'ACCOUNT_DISABLED', 'ACCOUNT_DISABLED', 'ok']);
    await expect(app.lockout.allowlist.add('nobody')).rejects.toMatchObject({ code: 'UNKNOWN_ACCOUNT' });
    accounts.rows.shift();
    await app.lockout.allowlist.remove('alice');
    expect(await app.lockout.allowlist.list()).toEqual({ items: ['carol'] });
  });
});

test('events tell the story, and a listener that throws breaks nothing', async () => {
  const app = rig({ limit: 2 });
  const seen = [];
  for (const name of ['failure', 'locked', 'disabled', 'unlocked', 'refused'] as const) {
    app.lockout.on(name, () => JSON.parse('not JSON'));
    app.lockout.on(name, () => Promise.reject(new Error('async')));
    app.lockout.on(name, (event) => seen.push([name, event]));
  }
  const who = { username: 'Bob', ip: '192.0.2.1' };
  const about = { username: 'bob', ip: '192.0.2.1' };
  await inTurn(3, () => app.wrong(who));
  await app.lockout.unlock('bob', { by: 'root', reason: 'rang' });
  expect(await app.right(who)).toBe('ok');
  await app.lockout.disable('bob', { by: 'root', for: '1h' });
  expect(seen).toEqual([
    ['failure', { ...about, failures: 1, remaining: 1 }],
    ['failure', { ...about, failures: 2, remaining: 0 }],
    ['locked', { ...about, target: 'account', until: new Date(app.clock.now() + 300_000) }],
    ['refused', { ...about, reason: 'locked' }],
    ['unlocked', { username: 'bob', by: 'root', reason: 'rang' }],
    ['disabled', { username: 'bob', cause: 'admin', by: 'root', until: new Date(app.clock.now() + HOUR) }],
  ]);
  expect(app.warnings).toEqual(['LISTENER_FAILED', 'STATE_IN_MEMORY']);
});

test('no password or token reaches the store or an event', async () => {
  const store = watched(memoryStore());
  const app = rig({ store, secret: SECRET, trustedDevices: true, ignoreRepeats: true });
  const events = [];
  for (const name of ['failure', 'locked', 'refused', 'unlocked'] as const)
    app.lockout.on(name, (event) => events.push(event));
  const deviceToken = await app.lockout.issueDeviceToken('alice');
  await inTurn(7, (index) => app.wrong({ username: 'alice', password: `hunter${index}`, deviceToken }));
  const token = await app.lockout.createUnlockToken('alice');
  expect(await app.lockout.redeemUnlockToken(token!)).not.toBeNull();
  await app.lockout.close();
  const kept = JSON.stringify([store.calls, events]);
  expect(kept).toContain('repeats');
  for (const secret of ['hunter', SECRET, deviceToken.split('.').at(-1), token!.split('.').at(-1)])
    expect(kept).not.toContain(secret);
});

test('a record from a newer release is neither taken for empty nor overwritten', async () => {
  const store = memoryStore();
  const app = rig({ store, namespace: 'default' });
  const entry = { value: '[2,"something new"]', expiresAt: Infinity };
  await store.swap('lockout:default:names', 'n:bob', undefined, entry, 0);
  expect(await app.right('bob')).toBe('UNREADABLE_RECORD');
  expect(await store.get('lockout:default:names', 'n:bob', 0)).toBe(entry.value);
});

test('a name that NFKC blows up is kept short everywhere', async () => {
  const store = watched(memoryStore());
  const app = rig({ store });
  await app.lock('\ufdfa'.repeat(512));
  await app.lockout.close();
  expect(store.calls.map(([method]) => method)).toContain('append');
  expect(Math.max(...store.calls.map((call) => JSON.stringify(call).length))).toBeLessThan(1000);
});

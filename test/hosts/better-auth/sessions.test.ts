import { setTimeout as sleep } from 'node:timers/promises';
import { memoryStore } from 'passport-lockout';
import { sqliteStore } from 'passport-lockout/sql';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { SECOND } from '../../support/clock.js';
import { watched } from '../../support/lockout.js';
import { driverBackends } from '../../support/stores.js';
import { ALICE, RIGHT, site } from './site.js';

const NEW = 'a new password';
const { email, phoneNumber } = ALICE;

async function asAdmin({ addUser, signedIn }) {
  await addUser({ email: 'root@example.com', role: 'admin' });
  return signedIn('root@example.com');
}

async function reset({ sent }, browser) {
  await browser.send('/request-password-reset', { email });
  return browser.send('/reset-password', { token: /password\/(\w+)/.exec(sent[0])![1], newPassword: NEW });
}

const NEW_PASSWORDS = {
  'a reset': reset,
  'a change': (_, browser) => browser.send('/change-password', { currentPassword: RIGHT, newPassword: NEW }),
  'a change that revokes sessions': (_, browser) =>
    browser.send('/change-password', { currentPassword: RIGHT, newPassword: NEW, revokeOtherSessions: true }),
  async 'a reset by a mailed code'({ sent }, browser) {
    await browser.send('/email-otp/request-password-reset', { email });
    return browser.send('/email-otp/reset-password', { email, otp: sent[0], password: NEW });
  },
  async 'a reset by phone'({ sent }, browser) {
    await browser.send('/phone-number/request-password-reset', { phoneNumber });
    return browser.send('/phone-number/reset-password', { phoneNumber, otp: sent[0], newPassword: NEW });
  },
  async setPassword({ auth, id }, browser) {
    await (await auth.$context).adapter.deleteMany({ model: 'account', where: [{ field: 'userId', value: id }] });
    const reply = await auth.api.setPassword({
      body: { newPassword: NEW },
      headers: browser.headers(),
      asResponse: true,
    });
    browser.cookies.set('lockout_device', /lockout_device=[^;]*/.exec(reply.headers.get('set-cookie'))![0]);
    return reply;
  },
};

/** With SQLite, the store shares Better Auth's one connection, so a call inside its transaction would never end. */
const DATABASES = [
  { name: 'memory', open: (options = {}) => site(options) },
  ...driverBackends
    .filter(({ name }) => name === 'better-sqlite3')
    .map(({ name }) => ({
      name,
      async open(options = {}) {
        const database = new (await import('better-sqlite3')).default(':memory:');
        return site({ store: sqliteStore(database), onStoreError: 'deny', ...options }, { database });
      },
    })),
];

describe.each(DATABASES)('in $name', ({ open }) => {
  it.each(Object.entries(NEW_PASSWORDS))('%s lifts the lock, and leaves only the caller trusted', async (_, change) => {
    const app = await open();
    const [owner, thief] = [await app.signedIn(), await app.signedIn()];
    await app.lock();
    expect((await change(app, owner)).status).toBe(200);
    expect((await app.lockout.status(email)).state).toBe('open');
    await thief.send('/update-user', { name: 'This renews the session cookie' });
    await app.lock();
    expect([(await owner.login(NEW)).status, (await thief.login(NEW)).status]).toEqual([200, 429]);
    expect(app.warnings).toEqual([]);
  });

  it('trusts a browser that signs up, and forgets a deleted account', async () => {
    const { client, lockout } = await open();
    const forget = vi.spyOn(lockout, 'forget');
    const browser = client();
    const { user } = await browser.send('/sign-up/email', { name: 'Bob', email: 'bob@example.com', password: RIGHT });
    for (const guess of 'abc') await client().login(guess, 'bob@example.com');
    expect((await browser.login(RIGHT, 'bob@example.com')).status).toBe(200);
    expect((await browser.send('/delete-user', { password: RIGHT })).status).toBe(200);
    expect(forget.mock.calls.map(([who]) => who)).toEqual([{ id: user.id }]);
    expect((await lockout.list()).items).toEqual([]);
  });

  it('a ban stops new sessions by any method, and ends old ones, also those that were idle until it was lifted', async () => {
    const { client, signedIn, lockout, sent, lock } = await open();
    const [active, idle] = [await signedIn(), await signedIn()];
    await lock();
    expect(await active.whoAmI()).toBe(email);
    await sleep(2);
    await lockout.disable(email);
    expect(await active.whoAmI()).toBeUndefined();
    expect(await client().login()).toMatchObject({ status: 403, code: 'ACCOUNT_DISABLED' });

    const browser = client();
    await browser.send('/sign-in/magic-link', { email });
    await browser.send(sent[0]);
    await browser.send('/email-otp/send-verification-otp', { email, type: 'sign-in' });
    expect(await browser.send('/sign-in/email-otp', { email, otp: sent[0] })).toMatchObject({
      code: 'ACCOUNT_DISABLED',
    });
    expect([...browser.cookies.keys()]).toEqual([]);

    await lockout.unlock(email);
    expect(await idle.send('/multi-session/list-device-sessions')).not.toHaveProperty('0');
    expect([(await idle.send('/list-sessions')).status, await idle.whoAmI()]).toEqual([401, undefined]);
    await sleep(5);
    expect(await (await signedIn()).whoAmI()).toBe(email);
  });
});

it('a ban ends a cached session within maxAge, whatever the session does meanwhile', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => void vi.useRealTimers());
  const { signedIn, lockout } = await site({}, { session: { cookieCache: { enabled: true, maxAge: 60 } } });
  const browser = await signedIn();
  await lockout.disable(email);
  expect(await browser.whoAmI()).toBe(email);
  vi.advanceTimersByTime(40 * SECOND);
  await browser.send('/update-user', { name: 'This renews the cache' });
  vi.advanceTimersByTime(21 * SECOND);
  expect(await browser.whoAmI()).toBeUndefined();
});

it("goes by the enabled column of the application's own accounts", async () => {
  const row = { id: '', username: 'alice', enabled: true };
  const find = async (text) => ([row.id, row.username].includes(text) ? row : null);
  const setEnabled = async (_, enabled) => void Object.assign(row, { enabled });
  const app = await site({ accounts: { find, findById: find, setEnabled } });
  row.id = app.id;
  const browser = await app.signedIn();
  await app.lock();
  expect([(await app.lockout.status('alice')).state, await browser.whoAmI()]).toEqual(['locked', email]);
  row.enabled = false;
  expect(await browser.whoAmI()).toBeUndefined();
});

describe('no browser is trusted', () => {
  it("for signing up with someone else's email", async () => {
    const { client } = await site({}, { emailAndPassword: { autoSignIn: false } });
    const browser = client();
    const { status } = await browser.send('/sign-up/email', { name: 'Mallory', email, password: NEW });
    expect([status, browser.isTrusted()]).toEqual([200, false]);
  });

  it('for a reset without a session', async () => {
    const app = await site();
    const browser = app.client();
    expect([(await reset(app, browser)).status, browser.isTrusted()]).toEqual([200, false]);
  });

  it("for an administrator who sets someone's password, or acts as them", async () => {
    const app = await site();
    const root = await asAdmin(app);
    await app.lock();
    await root.send('/admin/set-user-password', { userId: app.id, newPassword: NEW });
    expect((await app.lockout.status(email)).state).toBe('open');
    expect((await root.send('/admin/impersonate-user', { userId: app.id })).status).toBe(200);
    await app.lock();
    expect((await root.login(NEW)).status).toBe(429);
  });

  it.each([true, false])('before its second factor, with our plugin first: %s', async (first) => {
    const { signedIn, client, sent } = await site({}, { first });
    await (await signedIn()).send('/two-factor/enable', { password: RIGHT });
    const browser = client();
    expect([(await browser.login()).twoFactorRedirect, browser.isTrusted()]).toEqual([true, false]);
    await browser.send('/two-factor/send-otp', {});
    await browser.send('/two-factor/verify-otp', { code: sent[0] });
    expect([await browser.whoAmI(), browser.isTrusted()]).toEqual([email, true]);
  });
});

it("hears of a reset though the application's own hook throws", async () => {
  const onPasswordReset = () => Promise.reject(new Error('no mail'));
  const app = await site({}, { emailAndPassword: { onPasswordReset } });
  await app.lock();
  expect([(await reset(app, app.client())).status, (await app.lockout.status(email)).state]).toEqual([500, 'open']);
});

it('stores a reset that came during an outage afterwards', async () => {
  const store = watched(memoryStore());
  const app = await site({ store });
  await app.lock();
  store.down = true;
  expect((await reset(app, app.client())).status).toBe(200);
  expect(app.warnings).toContain('CHANGE_NOT_STORED');
  store.down = false;
  await expect.poll(async () => (await app.lockout.status(email)).state).toBe('open');
});

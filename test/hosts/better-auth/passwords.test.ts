import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { betterAuth } from 'better-auth';
import { APIError, createAuthMiddleware } from 'better-auth/api';
import * as plugins from 'better-auth/plugins';
import { createLockout, memoryStore } from 'passport-lockout';
import { lockoutPlugin } from 'passport-lockout/better-auth';
import { describe, expect, it } from 'vitest';
import { ROOT, read } from '../../docs/pages.js';
import { MINUTE } from '../../support/clock.js';
import { errorOf, inTurn, tally, times, watched } from '../../support/lockout.js';
import { ALICE, AUTH_SECRET, inMemory, ORIGIN, RIGHT, site } from './site.js';

const SIGN_INS = [
  ['/sign-in/email', 'email', (name) => `${name}@example.com`],
  ['/sign-in/username', 'username', (name) => name],
  ['/sign-in/phone-number', 'phoneNumber', (name) => (name === 'alice' ? ALICE.phoneNumber : `1-${name}`)],
] as const;

const WITH_SESSION = {
  '/change-password': (currentPassword) => ({ currentPassword, newPassword: 'a new password' }),
  '/verify-password': (password) => ({ password }),
  '/delete-user': (password) => ({ password }),
  '/two-factor/enable': (password) => ({ password }),
  '/two-factor/disable': (password) => ({ password }),
  '/two-factor/get-totp-uri': (password) => ({ password }),
  '/two-factor/generate-backup-codes': (password) => ({ password }),
};

const seen = ({ headers, ...reply }) => ({ ...reply, headers: [...headers] });

describe.each(SIGN_INS)('%s', (path, field, nameFor) => {
  it("gives Better Auth's own error for a wrong password", async () => {
    const [ours, plain] = [await site(), await site({}, { plugins: [plugins.username(), plugins.phoneNumber()] })];
    const body = { [field]: ALICE[field], password: 'wrong' };
    expect(seen(await ours.client().send(path, body))).toEqual(seen(await plain.client().send(path, body)));
  });

  it.each([false, true])('answers alike for invented and passwordless names, with conceal %s', async (conceal) => {
    const { client, addUser, hashed } = await site({ conceal, showRemaining: true, sendUnlockLink() {} });
    await addUser({ email: 'a@example.com', [field]: nameFor('social') }, false);
    await addUser({ email: 'b@example.com', [field]: nameFor('emptied') }, '');
    const [real, ...others] = await inTurn(4, async (n) => {
      const name = nameFor(['alice', 'nobody', 'social', 'emptied'][n]);
      const replies = await inTurn(4, (guess) => client().send(path, { [field]: name, password: `guess ${guess}` }));
      return { replies: replies.map(seen), hashes: hashed.splice(0).length };
    });
    expect(real.hashes).toBe(3);
    expect(real.replies.map(({ status }) => status)).toEqual(conceal ? [401, 401, 401, 401] : [401, 401, 429, 429]);
    expect(real.replies[3].unlockUrl).toBe(`${ORIGIN}/api/auth/unlock`);
    expect(others).toEqual([real, real, real]);
  });

  it('lets the owner in at one hash, and trusts her browser', async () => {
    const { client, hashed, lock } = await site();
    const [browser, body] = [client(), { [field]: ALICE[field], password: RIGHT }];
    const { status, headers } = await browser.send(path, body, { 'device-token': 'new' });
    expect([status, hashed]).toEqual([200, [RIGHT]]);
    expect(headers.get('set-cookie')).toMatch(/lockout_device=[^,]*HttpOnly; Secure/);
    await lock();
    expect((await client().send(path, body)).status).toBe(429);
    expect((await browser.send(path, body)).status).toBe(200);
    expect((await client().send(path, body, { 'device-token': headers.get('device-token') })).status).toBe(200);
  });
});

it('gives email, username, phone and auth.api one budget, and refuses with an APIError', async () => {
  const { auth, client, clock, hashed } = await site({ limit: 4 });
  for (const [path, field] of SIGN_INS)
    await client().send(path, { [field]: ALICE[field].toUpperCase(), password: 'no' });
  const direct = (password) => auth.api.signInEmail({ body: { email: ALICE.email, password } });
  await errorOf(direct('no'));
  const error = await errorOf(direct(RIGHT));
  expect(error).toBeInstanceOf(APIError);
  expect(error).toMatchObject({ status: 'TOO_MANY_REQUESTS', statusCode: 429, body: { code: 'RATE_LIMITED' } });
  const reply = await client().login();
  expect([reply.status, reply.retryAfter, reply.headers.get('retry-after')]).toEqual([429, 300, '300']);
  expect(hashed).toHaveLength(4);
  clock.advance(5 * MINUTE);
  expect((await direct(RIGHT)).user.email).toBe(ALICE.email);
});

it("counts guesses at a phone number for its owner, though it is someone else's username", async () => {
  const { client, addUser, lockout } = await site();
  await addUser({ email: 'mallory@example.com', username: ALICE.phoneNumber });
  await inTurn(3, (n) => client().send('/sign-in/phone-number', { phoneNumber: ALICE.phoneNumber, password: `${n}` }));
  expect((await lockout.status(ALICE.email)).state).toBe('locked');
  expect(await lockout.status('mallory@example.com')).toMatchObject({ state: 'open', failures: 0 });
});

it("never tells an account's email to whoever posts a form with its username", async () => {
  const { auth } = await site({ sendUnlockLink() {} });
  const headers = { accept: 'text/html' };
  const reply = await auth.api.signInUsername({
    body: { username: 'alice', password: 'no' },
    headers,
    asResponse: true,
  });
  expect([reply.status, reply.headers.getSetCookie()]).toEqual([401, []]);
});

it("is not bypassed when the application's hook rewrites the request", async () => {
  const before = createAuthMiddleware(async (ctx) => ({
    context: { ...ctx, body: { ...ctx.body, email: ctx.body?.email?.replace(/\+\w+/, '') } },
  }));
  const { client } = await site({}, { hooks: { before } });
  for (const name of ['alice', 'nobody']) {
    const replies = await inTurn(4, (n) => client().login('wrong', `${name}+${n}@example.com`));
    expect(replies.map(({ status }) => status)).toEqual([401, 401, 429, 429]);
  }
});

it('counts neither an unverified email after a right password, nor a fault, nor a malformed request', async () => {
  const password = {
    hash: async () => '',
    verify: async (given) => (given.password === 'fault' ? Promise.reject(new Error('no memory')) : true),
  };
  const { client, addUser, lockout } = await site(
    {},
    { emailAndPassword: { requireEmailVerification: true, password } },
  );
  await addUser({ email: 'new@example.com', emailVerified: false });
  const browser = client();
  const replies = await times(12, (n) => browser.login([RIGHT, 'fault', 'x'.repeat(200)][n % 3], 'new@example.com'));
  expect(tally(replies.map(({ status }) => status))).toEqual({ 400: 4, 403: 4, 500: 4 });
  expect(browser.isTrusted()).toBe(false);
  expect((await lockout.status('new@example.com')).failures).toBe(0);
});

it("answers 503 in an outage under 'deny'", async () => {
  const store = watched(memoryStore());
  const { client, hashed } = await site({ store, onStoreError: 'deny' });
  store.down = true;
  expect([await client().login(), hashed]).toMatchObject([{ status: 503, code: 'STORE_UNAVAILABLE' }, []]);
});

it('counts by address, skips that for a call without headers, and warns of a request that has none', async () => {
  const options = { perAddress: { limit: 2 } };
  const { auth, client, warnings } = await site(options);
  const guess = (n, more = {}) =>
    errorOf(auth.api.signInEmail({ body: { email: `${n}@example.com`, password: 'x' }, ...more }));
  expect((await inTurn(4, guess)).map(({ statusCode }) => statusCode)).toEqual([401, 401, 401, 401]);
  await inTurn(2, (n) => guess(n, { headers: { 'x-forwarded-for': '192.0.2.7' } }));
  expect([(await client('192.0.2.7').login()).status, (await client().login()).status]).toEqual([429, 200]);
  expect(warnings).toEqual([]);

  const blind = await site(options, { advanced: { ipAddress: { disableIpTracking: true } } });
  await inTurn(2, (n) => blind.client(`192.0.2.${n}`).login('x', `${n}@example.com`));
  expect([(await blind.client('192.0.2.9').login()).status, blind.warnings]).toEqual([429, ['NO_ADDRESS']]);
});

describe('endpoints that need a session', () => {
  it.each(Object.entries(WITH_SESSION))('%s locks them all, and not the sign-in', async (path, bodyFor) => {
    const { signedIn, client, hashed } = await site();
    const browser = await signedIn();
    await browser.send('/two-factor/enable', { password: RIGHT });
    const replies = await inTurn(3, (n) => browser.send(path, bodyFor(`guess number ${n}`)));
    expect(replies.map(({ code }) => code)).toEqual(['INVALID_PASSWORD', 'INVALID_PASSWORD', 'RATE_LIMITED']);
    hashed.length = 0;
    for (const [other, body] of Object.entries(WITH_SESSION)) {
      const { status, headers } = await browser.send(other, body(RIGHT));
      expect([other, status, headers.get('retry-after')]).toEqual([other, 429, '300']);
    }
    expect(hashed).not.toContain(RIGHT);
    expect((await client().login()).status).toBe(200);
  });

  it("pass a stranger's lock, and a reset lifts their own", async () => {
    const { signedIn, lock, client, sent } = await site();
    const browser = await signedIn();
    const verify = async (password) => (await browser.send('/verify-password', { password })).status;
    await lock();
    expect(await inTurn(5, (n) => verify(n % 4 ? `guess ${n}` : RIGHT))).toEqual([200, 400, 400, 429, 429]);
    await client().send('/request-password-reset', { email: ALICE.email });
    await client().send('/reset-password', {
      token: /password\/(\w+)/.exec(sent[0])![1],
      newPassword: 'a new password',
    });
    expect(await verify('a new password')).toBe(200);
  });
});

it('guards or lists every endpoint of the installed Better Auth that takes a password', () => {
  const anything = () => new Proxy({}, { get: (_, name) => (name === 'config' ? [] : undefined) });
  const all = Object.values<any>(plugins).flatMap((make) => {
    const isPlugin = typeof make === 'function' && /\bendpoints\b|Impl\(/.test(`${make}`);
    return isPlugin ? (make(anything()) ?? []) : [];
  });
  expect(all.map(({ id }) => id)).toEqual(expect.arrayContaining(['username', 'two-factor', 'organization', 'admin']));
  const core = betterAuth({ baseURL: ORIGIN, database: inMemory() }).api;
  const taking = [core, ...all.map(({ endpoints = {} }) => endpoints)]
    .flatMap((endpoints) => Object.entries<any>(endpoints))
    .filter(([, { options }]) => fieldsOf(options.body).some((field) => /password/i.test(field)))
    .map(([name, { path }]) => path ?? name);

  const guide = read('docs/guide/better-auth.md');
  const row = (title) => [...new RegExp(`^\\| ${title} \\|([^|]*)`, 'm').exec(guide)![1].matchAll(/`(.*?)`/g)];
  const [signIns, withSession, setting] = ['Sign in', 'Ask again', 'Set a password'].map((title) =>
    row(title).map(([, path]) => path),
  );
  expect(signIns).toEqual(SIGN_INS.map(([path]) => path));
  expect(withSession).toEqual(Object.keys(WITH_SESSION));
  expect(taking.sort()).toEqual([...new Set([...signIns, ...withSession, ...setting])].sort());
});

it('knows each file in which the installed Better Auth checks a password', () => {
  const root = join(ROOT, 'node_modules/better-auth/dist');
  const checking = readdirSync(root, { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith('.mjs'))
    .filter((path) =>
      /\b(password\.verify|(validate|check|verify)Password)\(/.test(readFileSync(join(root, path), 'utf8')),
    );
  expect(checking.sort()).toEqual([
    'api/routes/password.mjs',
    'api/routes/sign-in.mjs',
    'api/routes/update-user.mjs',
    'crypto/password.mjs',
    'plugins/phone-number/routes.mjs',
    'plugins/two-factor/backup-codes/index.mjs',
    'plugins/two-factor/index.mjs',
    'plugins/two-factor/totp/index.mjs',
    'plugins/username/index.mjs',
    'utils/password.mjs',
  ]);
});

/** The names in a Zod schema, however it is put together. */
function fieldsOf(schema: any): string[] {
  const { shape = {}, left, right, innerType, options = [], in: input } = schema?.def ?? {};
  const parts = [left, right, innerType, input, ...options, ...Object.values(shape)].filter(Boolean);
  return [...Object.keys(shape), ...parts.flatMap(fieldsOf)];
}

describe('the options', () => {
  it.each([
    [{}, {}, AUTH_SECRET],
    [{}, { secrets: [{ version: 2, value: `a newer ${AUTH_SECRET}` }] }, AUTH_SECRET],
    [{ secret: 'a secret of its own' }, {}, 'a secret of its own'],
  ])("%j and Better Auth's %j accept tokens of %j", async (options, authOptions, secret) => {
    const { id, lock, client, clock } = await site(options, authOptions);
    const find = async () => ({ id, username: ALICE.email });
    const other = createLockout({ secret, trustedDevices: true, now: clock.now, accounts: { find, findById: find } });
    await lock();
    const headers = { 'device-token': await other.issueDeviceToken(ALICE.email) };
    expect((await client().send('/sign-in/email', { ...ALICE, password: RIGHT }, headers)).status).toBe(200);
  });

  it('are checked, and links never begin with the Host header', async () => {
    expect(() => lockoutPlugin({ chalenge: 1 } as never)).toThrow(/lockoutPlugin.*Did you mean "challenge"/);
    await expect(site({ sendUnlockLink() {} }, { baseURL: undefined })).rejects.toThrow('lockoutPlugin: baseUrl');
  });

  it('do not let an overlong name through', async () => {
    const { client } = await site();
    const replies = await times(2, (n) =>
      client().send('/sign-in/phone-number', { phoneNumber: 'x'.repeat(n * 600 + 1), password: 'x' }),
    );
    expect(replies.map(({ status }) => status)).toEqual([401, 400]);
  });
});

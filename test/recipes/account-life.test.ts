import { createLockout } from 'passport-lockout';
import { prismaAccounts } from 'passport-lockout/prisma';
import request from 'supertest';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createDatabase } from '../support/prisma.js';
import { attach } from '../support/stores.js';
import { accountsOf, runRecipe, statuses, withForm } from './recipe.js';

describe('signing up and deleting', () => {
  async function start() {
    const names = new Map<number, string>();
    const given = withForm({ trustedDevices: true, accounts: accountsOf(names) });
    const createUser = async (username) => names.set(1, username) && { id: 1, username };
    const deleteUser = async (id) => names.delete(id);
    const { signUp, closeAccount } = await runRecipe('Signing up and deleting', { ...given, createUser, deleteUser });
    given.app.post('/sign-up', (req, res) => signUp(req, 'alice', 'right').then(() => res.end()));
    const browser = request.agent(given.app);
    await browser.post('/sign-up').expect(200);
    return { ...given, browser, closeAccount };
  }

  it('lets the browser that signed up past a lock', async () => {
    const { form, browser } = await start();
    expect(await statuses(['a', 'b', 'c'], form)).toEqual([401, 401, 429]);
    await form('right', browser).expect(200);
  });

  it("gives the next holder of the id neither the ban nor the last holder's devices", async () => {
    const { app, lockout, form, browser, closeAccount } = await start();
    await lockout.disable('alice', { for: '1d' });
    await closeAccount(1);
    await request(app).post('/sign-up').expect(200);
    expect(await statuses(['right', 'a', 'b', 'c'], form)).toEqual([200, 401, 401, 429]);
    await form('right', browser).expect(429);
  });
});

describe('after a password reset', () => {
  async function start(options = {}) {
    const given = withForm({ trustedDevices: true, ...options });
    const { resetPassword } = await runRecipe('After a password reset', { ...given, savePassword: async () => {} });
    given.app.post('/reset', (req, res) => resetPassword(req, 'alice', 'right').then(() => res.end()));
    return { ...given, reset: (client = request(given.app)) => client.post('/reset').expect(200) };
  }

  it.each(['timed', 'disable'])('lifts an automatic lock in %s mode', async (mode) => {
    const { form, reset } = await start({ mode });
    expect(await statuses(['a', 'b', 'c'], form)).toEqual([401, 401, 429]);
    await reset();
    await form('right').expect(200);
  });

  it('spares a lock on the second factor, and a ban', async () => {
    const { form, reset, lockout } = await start();
    for (let n = 0; n < 3; n++) await lockout.attempt({ username: 'alice', scope: 'otp' }, () => false).catch(() => {});
    await reset();
    expect(await lockout.status('alice', { scope: 'otp' })).toMatchObject({ state: 'locked' });
    await lockout.disable('alice');
    await reset();
    await form('right').expect(403);
  });

  it('ends trusted devices', async () => {
    const { form, reset, lockout } = await start();
    const deviceToken = await lockout.issueDeviceToken('alice');
    await reset();
    await statuses(['a', 'b', 'c'], form);
    await expect(lockout.attempt({ username: 'alice', deviceToken }, () => true)).rejects.toMatchObject({
      status: 429,
    });
  });

  it('trusts the browser that made the reset', async () => {
    const { app, form, reset } = await start();
    const browser = request.agent(app);
    await reset(browser);
    expect(await statuses(['a', 'b', 'c'], form)).toEqual([401, 401, 429]);
    await form('right', browser).expect(200);
  });
});

it('changes a password in a transaction on the database that holds the store', async () => {
  const { url, drop } = await createDatabase('sqlite');
  const { store, prisma, close } = await attach({ driver: 'prisma', url });
  const users = prisma!.user;
  const lockout = createLockout({ limit: 3, store, accounts: prismaAccounts(users) });
  onTestFinished(() => lockout.close().then(close).then(drop));
  await users.create({ data: { username: 'alice', email: 'alice@example.com', passwordHash: '#old' } });
  const hash = async (password) => `#${password}`;
  const checkPassword = (username, password) => users.findFirst({ where: { username, passwordHash: `#${password}` } });
  const { changePassword } = await runRecipe('Changing a password', { lockout, prisma, hash, checkPassword });

  for (let n = 0; n < 3; n++) await lockout.attempt({ username: 'alice' }, () => false).catch(() => {});
  await changePassword('alice', 'old', 'new');
  const change = (guess) => changePassword('alice', guess, 'stolen').catch((error) => error);
  expect(await statuses(['old', 'b', 'c', 'new'], change)).toEqual([401, 401, 429, 429]);
  expect(await users.findFirst()).toMatchObject({ passwordHash: '#new' });
});

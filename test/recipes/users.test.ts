import express from 'express';
import { Passport } from 'passport';
import request from 'supertest';
import { describe, expect, it, onTestFinished } from 'vitest';
import { available } from '../support/available.js';
import { createDatabase } from '../support/prisma.js';
import { runRecipe, statuses, world } from './recipe.js';

/** Runs a recipe that registers the `'local'` strategy, behind a login route. */
async function loginBy(heading: string, given: Record<string, unknown>) {
  const passport = new Passport();
  const app = express().use(express.json());
  await runRecipe(heading, { ...given, app, passport });
  app.post('/login', passport.authenticate('local', { session: false }), (_req, res) => res.send('Welcome'));
  return (body: object) => request(app).post('/login').send(body);
}

it.runIf(available('TEST_POSTGRES_URL', process.env.TEST_POSTGRES_URL))('TypeORM gives accounts', async () => {
  const { DataSource, EntitySchema } = await import('typeorm');
  const User = new EntitySchema({
    name: 'User',
    columns: {
      id: { type: Number, primary: true, generated: true },
      email: { type: String, unique: true },
      enabled: { type: Boolean, default: true },
    },
  });
  const { url, drop } = await createDatabase('postgres');
  const schema = new URL(url).searchParams.get('schema')!;
  const source = await new DataSource({
    type: 'postgres',
    url,
    schema,
    entities: [User],
    synchronize: true,
  }).initialize();
  const users = source.getRepository(User);
  await users.insert([{ email: 'alice@example.com' }, { email: 'bob@example.com' }]);
  const { accounts } = await runRecipe('TypeORM', { users });
  const { lockout } = world({ accounts, mode: 'disable' });
  onTestFinished(() =>
    lockout
      .close()
      .then(() => source.destroy())
      .then(drop),
  );
  const guess = (username) => lockout.attempt({ username }, () => false).catch((error) => error);
  const column = async () => (await users.find({ order: { id: 'ASC' } })).map(({ enabled }) => enabled);

  const spellings = ['alice@example.com', 'ALICE@example.com', ' alice@example.com', 'alice@example.com'];
  expect(await statuses(spellings, guess)).toEqual([401, 401, 429, 403]);
  expect(await column()).toEqual([false, true]);
  await lockout.unlock('alice@example.com');
  expect(await column()).toEqual([true, true]);
  expect(await accounts.findById(2)).toEqual({ id: 2, username: 'bob@example.com', enabled: true });
  expect(await statuses(['nobody', 'a\0b'], guess)).toEqual([401, 401]);
});

describe('several back ends in one verify', () => {
  it.each(['alice', 'carol'])('counts none of the logins of %s, and each typo once', async (username) => {
    const post = await loginBy('Several back ends in one verify', {
      ...world(),
      hasLocalPassword: async (name) => name === 'alice',
      checkDirectory: async (name, password) => (name === 'carol' && password === 'right' ? { username } : null),
    });
    const passwords = ['right', 'right', 'right', 'right', 'a', 'b', 'c'];
    expect(await statuses(passwords, (password) => post({ username, password }))).toEqual([
      200, 200, 200, 200, 401, 401, 429,
    ]);
  });
});

it('tenants with the same username have a budget each', async () => {
  const { lockout } = world();
  const post = await loginBy('Tenants', {
    lockout,
    tenantOf: (req) => ({ id: req.body.tenant }),
    checkPassword: async (tenant, username, password) => (password === `${tenant} secret` ? { username } : null),
  });
  const guess = (username) => post({ tenant: 'acme', username, password: 'wrong' });
  const login = (tenant) => post({ tenant, username: 'admin', password: `${tenant} secret` });

  expect(await statuses(['admin', ' admin', 'ADMIN'], guess)).toEqual([401, 401, 429]);
  expect(await statuses(['acme', 'globex'], login)).toEqual([429, 200]);
  await lockout.unlock('acme/admin');
  await login('acme').expect(200);
});

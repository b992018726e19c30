import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import express from 'express';
import session from 'express-session';
import { Passport } from 'passport';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { formClient } from '../support/form-client.js';
import { SECRET } from '../support/lockout.js';
import { createMongoDatabase, mongoAvailable } from '../support/mongo-server.js';
import { codeUnder, runSample } from '../support/samples.js';

const [config, mounting] = codeUnder('docs/guide/mongoose.md', 'The set-up on Mongoose');

it('the recipe has at most 25 lines', () => {
  expect((config + mounting).trim().split('\n').length).toBeLessThanOrEqual(25);
});

describe.runIf(mongoAvailable())('with passport-local-mongoose', () => {
  async function site(pluginOptions: object, schemaOptions: object) {
    const { url, dbName, drop } = await createMongoDatabase();
    const mongoose = new (await import('mongoose')).Mongoose();
    const schema = new mongoose.Schema({ email: String }, schemaOptions);
    const { default: plugin } = await import('passport-local-mongoose');
    schema.plugin(plugin, { usernameQueryFields: ['email'], iterations: 1, ...pluginOptions });
    const User: any = mongoose.model('User', schema);

    const passport = new Passport();
    passport.serializeUser(User.serializeUser());
    passport.deserializeUser(User.deserializeUser());
    const app = express().use(express.urlencoded());
    app.use(session({ secret: SECRET, resave: false, saveUninitialized: false }), passport.session());
    const server = app.listen(0, '127.0.0.1');
    await once(server, 'listening');
    const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    const sendUnlockLink = vi.fn();
    const { lockout } = await runSample(config + mounting, {
      ...{ app, passport, User, sendUnlockLink },
      administratorName: (user) => user?.username === 'root' && 'root',
      process: { env: { LOCKOUT_SECRET: SECRET, BASE_URL: origin } },
    });
    app.get('/', (req, res) => res.send(`Hello, ${(req.user as any)?.username ?? 'visitor'}`));
    const warnings: string[] = [];
    lockout.on('warning', ({ code }) => warnings.push(code));
    onTestFinished(async () => {
      server.close();
      await lockout.close();
      await mongoose.disconnect();
      await drop();
    });

    await mongoose.connect(url, { dbName });
    await User.register({ username: 'Alice', email: 'alice@example.com' }, 'the right one');
    await User.register({ username: 'root' }, 'the right one');
    function browser() {
      const client = formClient(origin);
      const login = (username, password = 'the right one') => client.open('/login', { username, password });
      return { ...client, login };
    }
    return { lockout, browser, sendUnlockLink, warnings, origin };
  }

  it.each([
    [{}, {}, 'Alice'],
    [{ usernameLowerCase: true }, {}, 'ALICE'],
    [{ usernameCaseInsensitive: true }, { collation: { locale: 'en', strength: 2 } }, 'aLICE'],
  ])('and %j, a name and an email share one budget, and the owner has a way in', async (plugin, schema, spelling) => {
    const { lockout, browser, sendUnlockLink, warnings, origin } = await site(plugin, schema);
    const [owner, stranger, newPhone, admin] = [browser(), browser(), browser(), browser()];
    expect((await owner.login('alice@example.com')).text).toMatch(/^Hello, alice/i);

    for (const name of ['Alice', spelling, 'alice@example.com'])
      await stranger.login(name, `not ${name}${Math.random()}`);
    await stranger.submit(await stranger.login(spelling, 'unchecked'));
    const fourth = await stranger.login(spelling, 'fourth guess');
    expect((await stranger.submit(fourth, { username: 'Alice', password: 'fifth guess' })).text).toContain('5 minutes');
    for (const name of [spelling, 'alice@example.com']) {
      expect(await stranger.login(name)).toMatchObject({ path: '/login-rate-limited' });
    }
    expect(await owner.login(spelling)).toMatchObject({ path: '/' });
    await admin.login('root');
    expect((await admin.open('/admin')).text).toMatch(/alice/i);

    await newPhone.submit(await newPhone.open('/unlock'), { username: 'alice@example.com' });
    await expect.poll(() => sendUnlockLink.mock.calls).toHaveLength(1);
    await newPhone.submit(await newPhone.open(sendUnlockLink.mock.calls[0][0].url.slice(origin.length)));
    expect(await newPhone.login('Alice')).toMatchObject({ path: '/' });

    await lockout.disable('alice@example.com');
    expect((await owner.open('/')).text).toBe('Hello, visitor');
    expect(warnings).toEqual([]);
  });
});

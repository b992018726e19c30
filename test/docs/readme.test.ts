import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import express from 'express';
import session from 'express-session';
import { Passport } from 'passport';
import request from 'supertest';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../prisma/connect.js';
import { folderWith, run } from '../admin/cli/project.js';
import { ROOT } from '../support/example.js';
import { createDatabase } from '../support/prisma.js';
import { codeUnder, runSample } from '../support/samples.js';

test("the README's Prisma sample is all that an application with email logins needs", async () => {
  const [config, mounting] = codeUnder('README.md', 'With Prisma');
  const { url, drop } = await createDatabase('sqlite');
  const prisma = await connect(url);
  for (const [index, email] of ['alice@example.com', 'admin@example.com'].entries()) {
    await prisma.user.create({ data: { email, username: `unused${index}`, passwordHash: 'right' } });
  }
  const select = { id: true, email: true };
  const verify = async (email, passwordHash, done) =>
    done(null, (await prisma.user.findFirst({ where: { email, passwordHash }, select })) ?? false);
  const passport = new Passport();
  passport.serializeUser((user, done) => done(null, user));
  passport.deserializeUser((user, done) => done(null, user));
  const app = express().use(express.urlencoded(), session({ secret: 's', resave: false, saveUninitialized: false }));
  const { lockout, admins } = await runSample(config, { prisma });
  onTestFinished(async () => {
    await lockout.close();
    await prisma.$disconnect().finally(drop);
  });
  await runSample(mounting, { app, passport, verify, lockout, admins });

  const [alice, admin] = [request.agent(app), request.agent(app)];
  const login = async (name, password, client = request(app)) =>
    (
      await client
        .post('/login')
        .type('form')
        .send({ email: `${name}@example.com`, password })
    ).headers.location;
  expect([await login('alice', 'right', alice), await login('admin', 'right', admin)]).toEqual(['/', '/']);
  await alice.get('/admin/accounts').expect(403);
  await request(app).get('/admin/accounts').expect(403);

  for (let n = 0; n < 5; n++) for (const name of ['alice', 'admin']) await login(name, 'wrong');
  expect([await login('alice', 'right'), await login('admin', 'right')]).toEqual([
    '/login-disabled',
    '/login-rate-limited',
  ]);
  await request(app).get('/login-disabled').expect(200);
  expect((await prisma.user.findMany({ orderBy: { id: 'asc' } })).map(({ enabled }) => enabled)).toEqual([false, true]);
  await admin.get('/admin/accounts').expect(200, /alice@example.com/);

  const client = `import { connect } from ${JSON.stringify(join(ROOT, 'prisma/connect.ts'))};
    const prisma = await connect(${JSON.stringify(url)});`;
  const { cwd } = folderWith({ 'lockout.config.ts': `${client}\n${config}` });
  const [, command] = /`npx passport-lockout (unlock .*?)`/.exec(readFileSync(join(ROOT, 'README.md'), 'utf8'))!;
  expect(await run(command.split(' '), { cwd })).toMatchObject({ code: 0, err: '' });
  await expect.poll(() => login('alice', 'right'), { timeout: 5000 }).toBe('/');
});

import { describe, expect, it, onTestFinished } from 'vitest';
import { connect } from '../../prisma/connect.js';
import { solve } from '../pages/site.js';
import { available } from '../support/available.js';
import { startExample, visitor } from '../support/example.js';
import { createDatabase } from '../support/prisma.js';
import { redisServerAvailable, startRedis } from '../support/redis-server.js';

/** Two instances on the same servers share a budget, a disabled account and a login. */
async function expectShared(settings: NodeJS.ProcessEnv) {
  const one = await startExample(settings);
  const two = await startExample({ ...one.env, PORT: '0' });
  const paths = [];
  for (const { url } of [one, two, one, two, one, two]) paths.push(await visitor(url).login('alice', 'wrong'));
  expect(paths).toEqual([...Array(4).fill('/login-failure'), '/login-rate-limited', '/login-disabled']);
  expect(await visitor(one.url).login('nul\0name', 'wrong')).toBe('/login-failure');

  const admin = visitor(one.url);
  expect(await admin.login('admin')).toBe('/');
  await two.stop();
  await one.stop();
  const restarted = await startExample(one.env);
  await admin.client.get('/').expect(200, /admin/);
  expect(await visitor(one.url).login('alice')).toBe('/login-disabled');
  return { ...restarted, admin };
}

async function tables(url: string) {
  const prisma = await connect(url);
  const counts = {
    disabled: await prisma.user.count({ where: { enabled: false } }),
    hasRecords: (await prisma.lockoutRecord.count()) > 0,
    hasSessions: (await prisma.session.count()) > 0,
  };
  await prisma.$disconnect();
  return counts;
}

describe('the example', { timeout: 120_000 }, () => {
  it.runIf(available('TEST_POSTGRES_URL', process.env.TEST_POSTGRES_URL))('runs on PostgreSQL', async () => {
    const { url, drop } = await createDatabase('postgres');
    onTestFinished(drop);
    await expectShared({ DATABASE_URL: url });
    expect(await tables(url)).toEqual({ disabled: 1, hasRecords: true, hasSessions: true });
  });

  it.runIf(redisServerAvailable())('gives one check for a solution that is sent to two instances at once', async () => {
    const redis = await startRedis();
    onTestFinished(redis.stop);
    const one = await startExample({ REDIS_URL: redis.url, LOCKOUT_CHALLENGE_AFTER: '1' });
    const two = await startExample({ ...one.env, PORT: '0' });
    const guessers = [one, two, one, two].map(({ url }) => visitor(url));
    const paths = [await guessers[0].login('alice', 'wrong'), await guessers[0].login('alice')];
    expect(paths).toEqual(['/login-failure', '/login-rate-limited']);
    const altcha = await solve(await guessers[0].client.get('/login-rate-limited'));
    const replies = await Promise.all(
      guessers.map(({ submit }) => submit('/login', { username: 'alice', password: 'wrong', altcha })),
    );
    expect(replies.map(({ headers }) => headers.location).sort()).toEqual([
      '/login-failure',
      ...Array(3).fill('/login-rate-limited'),
    ]);
  });

  it.runIf(redisServerAvailable())('keeps lockout state and sessions in Redis, and outlives its outage', async () => {
    const redis = await startRedis({ durable: true });
    onTestFinished(redis.stop);
    const { dataDir, admin } = await expectShared({ REDIS_URL: redis.url });
    expect(await tables(`file:${dataDir}/example.db`)).toEqual({ disabled: 1, hasRecords: false, hasSessions: false });
    const keys: string[] = await redis.command('KEYS', '*');
    expect(new Set(keys.map((key) => key.startsWith('sess:')))).toEqual(new Set([true, false]));

    await redis.kill();
    await admin.client.get('/').expect(503, /Try again shortly/);
    await redis.restart();
    await expect.poll(async () => (await admin.client.get('/')).status, { timeout: 20_000 }).toBe(200);
  });
});

import { join } from 'node:path';
import { createLockout, publicSite } from 'passport-lockout';
import { createFirewall } from 'passport-lockout/firewall';
import { prismaAccounts, prismaStore } from 'passport-lockout/prisma';
import { redisStore } from 'passport-lockout/redis';
import { connect } from '../prisma/connect.js';
import { reasonOf } from './log.js';
import { loadSecret } from './secret.js';
import type { Settings } from './settings.js';

export type Services = Awaited<ReturnType<typeof openServices>>;

/** The databases, the lockout and the firewall: what the web application and the command line share. */
export async function openServices(settings: Settings) {
  const { dataDir, databaseUrl, redisUrl, mode, limit, lockFor, cap, challengeAfter, siteLimit } = settings;
  const secret = await using('DATA_DIR', () => loadSecret(dataDir));
  const prisma = await using('DATABASE_URL', () => connect(databaseUrl));
  const redis = redisUrl ? await using('REDIS_URL', () => connectRedis(redisUrl)) : undefined;

  const store = redis ? redisStore(redis) : prismaStore(prisma);
  const accounts = prismaAccounts(prisma.user, { usernameFields: ['username', 'email'] });
  // The other options have been checked already.
  const lockout = await using('LOCKOUT_FOR', () =>
    createLockout({
      ...publicSite,
      mode,
      limit,
      lockFor,
      store,
      accounts,
      secret,
      privileged: ({ username }) => username === 'admin',
      cap,
      challengeAfter,
      perSite: { limit: siteLimit },
    }),
  );
  const firewall = createFirewall({ config: join(__dirname, 'firewall.yaml'), store, secret, locale: 'auto' });

  return { secret, prisma, redis, accounts, lockout, firewall };
}

async function connectRedis(url: string) {
  const { createClient } = await import('redis');
  let started = false;
  const redis = createClient({
    url,
    // Give up on a wrong URL at the start, but never on an outage later. Meanwhile, fail rather than wait.
    socket: { reconnectStrategy: (_retries, cause) => (started ? 500 : cause) },
    disableOfflineQueue: true,
  });
  // Without a listener, a lost connection would end the process. The commands that fail report it.
  await redis.on('error', () => {}).connect();
  started = true;
  return redis;
}

/** Names the setting to blame if `open` fails. */
async function using<T>(setting: string, open: () => T | Promise<T>): Promise<T> {
  try {
    return await open();
  } catch (cause) {
    throw new Error(`Check ${setting}. ${reasonOf(cause)}`, { cause });
  }
}

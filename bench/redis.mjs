import { Strategy } from 'passport-lockout';
import { redisStore } from 'passport-lockout/redis';
import { RateLimiterRedis } from 'rate-limiter-flexible';
import { createClient } from 'redis';
import { consumeFirst, expecting, getThenConsume, LIMIT, lock, OURS, PEER, verify } from './lib/logins.mjs';
import { compare, rate } from './lib/measure.mjs';
import { openRedis } from './lib/redis.mjs';

const { client: ioredis, prefix, close } = openRedis() ?? process.exit();
const redis = await createClient({ url: process.env.TEST_REDIS_URL }).connect();

const accounts = { find: async (username) => ({ id: username, username }), findById: async () => null };
const POLICIES = {
  accounts,
  secret: 'a secret of some length',
  trustedDevices: true,
  cap: 100,
  perSite: { limit: 1e6 },
};

let names = 0;
const failing = (strategy) => () =>
  rate(
    10_000,
    64,
    expecting('wrong', strategy, () => `user${names++}`),
  );

async function refusing(strategy, count) {
  const work = expecting('refused', await lock(strategy, 'alice'), () => 'alice');
  return () => rate(count, 64, work);
}

for (const [driver, client] of Object.entries({ ioredis, redis })) {
  const limiter = (name, more) =>
    new RateLimiterRedis({
      ...PEER,
      storeClient: client,
      useRedisPackage: client === redis,
      keyPrefix: prefix + driver + name,
      ...more,
    });
  const ours = new Strategy({ lockout: { ...OURS, store: redisStore(client, { prefix: prefix + driver }) } }, verify);
  const store = redisStore(client, { prefix: `${prefix + driver}-policies` });
  const withPolicies = new Strategy({ lockout: { ...OURS, ...POLICIES, store } }, verify);
  await compare(`A failed login through ${driver}, 64 at a time, distinct names`, 'a second', {
    'rate-limiter-flexible, get then consume': failing(getThenConsume(limiter('a'))),
    'passport-lockout': failing(ours),
    'passport-lockout, with cap and perSite': failing(withPolicies),
  });
  const block = { inMemoryBlockOnConsumed: LIMIT + 1, inMemoryBlockDuration: PEER.blockDuration };
  await compare(`Refusing a locked name through ${driver}, 64 at a time`, 'a second', {
    'rate-limiter-flexible, in-memory block': await refusing(consumeFirst(limiter('b', block)), 300_000),
    'rate-limiter-flexible, get first': await refusing(getThenConsume(limiter('c')), 20_000),
    'passport-lockout': await refusing(ours, 300_000),
  });
  await Promise.all([ours.lockout.close(), withPolicies.lockout.close()]);
}
redis.destroy();
await close();

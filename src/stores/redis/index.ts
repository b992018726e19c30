import { badOption, checkKeys } from '../../options/check.js';
import { encodeDeadline, NEVER, type Store, withDiagnostics } from '../contract.js';
import { isCluster, ONCE, Receipts, type RedisClient, script, scriptRunner } from './client.js';
import { encodeNow, shardsOf } from './layout.js';
import { RedisLogs } from './logs.js';
import { RedisRecords } from './records.js';

interface RedisStoreOptions {
  /** What every key begins with, after the client's own `keyPrefix`. Default: `'lockout:'`. */
  prefix?: string;
}

/** KEYS: the count, which holds its own receipts. ARGV: the present, and the end of a window that would start now. */
const INCREMENT = script(`${ONCE}
local resetAt = redis.call('HGET', KEYS[1], 'resetAt')
if resetAt and tonumber(resetAt) > tonumber(ARGV[1]) then
  return receipt(redis.call('HINCRBY', KEYS[1], 'count', '1') .. ' ' .. resetAt)
end
redis.call('HSET', KEYS[1], 'count', '1', 'resetAt', ARGV[2])
local reply = receipt('1 ' .. ARGV[2])
if ARGV[2] == '${NEVER}' then redis.call('PERSIST', KEYS[1])
else redis.call('PEXPIRE', KEYS[1], ARGV[2] - ARGV[1]) end
return reply
`);

const DELETE = script("return redis.call('DEL', KEYS[1])");

/** By INFO, since hosted servers seldom allow CONFIG. */
const POLICY = script(
  "return assert(string.match(redis.call('INFO', 'memory'), 'maxmemory_policy:(%S+)'), 'not in INFO')",
);

/** A store in Redis, through your own `redis` or `ioredis` client, for one server or a Cluster. */
function redisStore(client: RedisClient, options: RedisStoreOptions = {}): Store {
  const run = scriptRunner(client);
  checkKeys('redisStore', options, ['prefix']);
  const { prefix = 'lockout:' } = options;
  // Braces would take the choice of Cluster slots away from the store.
  if (typeof prefix !== 'string' || /[{}]/.test(prefix)) {
    throw badOption('redisStore: prefix', 'a string without "{" or "}"', prefix);
  }
  const receipts = new Receipts(run);
  const records = new RedisRecords(run, receipts, prefix, isCluster(client));
  const logs = new RedisLogs(run, receipts, prefix);
  const countKeys = (space: string, key: string): string[] => [`${prefix}count/${space}/${key}`];
  // The keys only spread the question over a Cluster's servers.
  const evictionPolicies = (): Promise<string[]> =>
    Promise.all(shardsOf(prefix, 'doctor').map(async (shard) => `${await run(POLICY, [shard.prefix], [])}`));
  const store: Store = {
    shared: true,
    get: (space, key, now) => records.get(space, key, now),
    swap: (space, key, expected, next, now) => records.write(space, key, expected, next, now),
    async putMany(space, many, now) {
      await Promise.all(many.map(({ key, entry }) => records.write(space, key, false, entry, now)));
    },
    async increment(space, key, windowMs, now) {
      const args = [encodeNow(now), `${encodeDeadline(now + windowMs)}`];
      const [count, resetAt] = (await receipts.run(INCREMENT, countKeys(space, key), args)).split(' ');
      return { count: Number(count), resetAt: Number(resetAt) };
    },
    async resetCount(space, key) {
      await run(DELETE, countKeys(space, key), []);
    },
    scan: (space, query, now) => records.scan(space, query, now),
    append: (log, entry, now) => logs.append(log, entry, now),
    read: (log, query, now) => logs.read(log, query, now),
    prune: async (now) => (await records.prune(now)) + (await logs.prune(now)),
  };
  return withDiagnostics(store, { evictionPolicies });
}

export { type RedisStoreOptions, redisStore };

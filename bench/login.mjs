// What a right login costs: whole, with bcrypt, and then without the hash, which hides small differences.
import bcrypt from 'bcrypt';
import { Strategy as LocalStrategy } from 'passport-local';
import { Strategy } from 'passport-lockout';
import { redisStore } from 'passport-lockout/redis';
import { expecting, RECOMMENDED } from './lib/logins.mjs';
import { compare, rate } from './lib/measure.mjs';
import { openRedis } from './lib/redis.mjs';

// It has a word, which is the dearer case.
const PASSWORD = 'Summer2031!';
const hash = await bcrypt.hash(PASSWORD, 10);
const hashing = (id, password, done) => bcrypt.compare(password, hash, (error, same) => done(error, same && { id }));
const unhashed = (id, _password, done) => done(null, { id });

const redis = openRedis();
const lockouts = [];
function ours(verify, options) {
  const strategy = new Strategy({ lockout: { ...RECOMMENDED, ...options } }, verify);
  lockouts.push(strategy.lockout.on('warning', () => {}));
  return strategy;
}

function contenders(verify, count, unit) {
  const store = redis && redisStore(redis.client, { prefix: redis.prefix });
  const strategies = {
    'passport-local': new LocalStrategy(verify),
    'publicSite, in memory': ours(verify),
    'that without perPassword': ours(verify, { perPassword: false }),
    ...(redis && {
      'publicSite, on Redis': ours(verify, { store }),
      'on Redis without perPassword': ours(verify, { store, perPassword: false }),
    }),
  };
  const timing = (strategy) => async () =>
    unit /
    (await rate(
      count,
      1,
      expecting('in', strategy, () => 'alice', PASSWORD),
    ));
  return Object.fromEntries(Object.entries(strategies).map(([name, strategy]) => [name, timing(strategy)]));
}

await compare('A right login from a new browser, with bcrypt at cost 10', 'ms', contenders(hashing, 1, 1e3), 101);
// Two at a time and many rounds, since the difference is smaller than the machine's noise.
const all = Object.entries(contenders(hashing, 1, 1e3));
for (const [first, second] of [all.slice(1, 3), all.slice(3)].filter((pair) => pair.length > 0)) {
  await compare('What perPassword adds', 'ms', Object.fromEntries([second, first]), 301);
}
await compare('A right login without the hash', 'µs', contenders(unhashed, 500, 1e6), 21);
await Promise.all(lockouts.map((lockout) => lockout.close()));
await redis?.close();

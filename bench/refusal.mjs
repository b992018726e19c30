import { Strategy } from 'passport-lockout';
import { RateLimiterMemory } from 'rate-limiter-flexible';
import { consumeFirst, expecting, getThenConsume, LIMIT, lock, OURS, PEER, verify } from './lib/logins.mjs';
import { compare, rate } from './lib/measure.mjs';

/** `name` is refused once `guessedAt` has had too many wrong passwords. */
async function refusing(strategy, guessedAt = 'alice', name = 'alice') {
  strategy.lockout?.on('warning', () => {});
  const work = expecting('refused', await lock(strategy, guessedAt), () => name);
  return () => rate(300_000, 1, work);
}

const account = async (name) => ({ id: name, username: name });
const forCap = { accounts: { find: account, findById: account }, trustedDevices: true, secret: 'for the benchmark' };
const ours = (more) => new Strategy({ lockout: { ...OURS, ...more } }, verify);

await compare(
  'Refusing through the strategy, in memory',
  'a second',
  {
    'rate-limiter-flexible, get first': await refusing(getThenConsume(new RateLimiterMemory(PEER))),
    'rate-limiter-flexible, consume first': await refusing(consumeFirst(new RateLimiterMemory(PEER))),
    'passport-lockout, a locked name': await refusing(ours()),
    'passport-lockout, a capped name': await refusing(ours({ ...forCap, cap: 5 * LIMIT })),
    'passport-lockout, a spent site budget': await refusing(ours({ perSite: { limit: LIMIT } }), 'alice', 'bob'),
  },
  21,
);

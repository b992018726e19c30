import { Strategy } from 'passport-lockout';
import { RateLimiterMemory } from 'rate-limiter-flexible';
import { consumeFirst, expecting, getThenConsume, lock, OURS, PEER, RECOMMENDED, verify } from './lib/logins.mjs';
import { compare, rate } from './lib/measure.mjs';

/** `name` is refused once `guessedAt` has had too many wrong passwords. */
async function refusing(strategy, guessedAt = 'alice', name = 'alice') {
  strategy.lockout?.on('warning', () => {});
  const work = expecting('refused', await lock(strategy, guessedAt), () => name);
  return () => rate(300_000, 1, work);
}

const ours = (lockout) => new Strategy({ lockout }, verify);
const spentAtOnce = { ...RECOMMENDED, perSite: { limit: 1 } };

await compare(
  'Refusing through the strategy, in memory',
  'a second',
  {
    'rate-limiter-flexible, get first': await refusing(getThenConsume(new RateLimiterMemory(PEER))),
    'rate-limiter-flexible, consume first': await refusing(consumeFirst(new RateLimiterMemory(PEER))),
    'plain, a locked name': await refusing(ours(OURS)),
    'publicSite, a name that is due a challenge': await refusing(ours(RECOMMENDED)),
    'publicSite, a spent site budget': await refusing(ours(spentAtOnce), 'alice', 'bob'),
  },
  15,
);

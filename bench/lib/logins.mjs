import { Strategy as LocalStrategy } from 'passport-local';
import { publicSite } from 'passport-lockout';

export const LIMIT = 5;
export const PEER = { points: LIMIT, duration: 24 * 3600, blockDuration: 3600 };
export const OURS = { limit: LIMIT, lockFor: '1h' };

const find = async (username) => ({ id: username, username });
/** Every name is an account. */
export const RECOMMENDED = {
  ...publicSite,
  accounts: { find, findById: find },
  secret: 'for the benchmark',
  links: 'own',
};
/** `perPassword` would stop a password with a word after ten names, and so spare us the work. */
export const WORDLESS = 'zq81xv';

export const verify = (username, password, done) => done(null, password === 'right' && { username });

/** passport-local with rate-limiter-flexible as its login recipe has it: get, check, and consume a wrong password. */
export function getThenConsume(limiter, check = verify) {
  return new LocalStrategy({ passReqToCallback: true }, async (req, username, password, done) => {
    const state = await limiter.get(username);
    if (state !== null && state.consumedPoints > LIMIT) return refuse(req, state, done);
    check(username, password, async (error, user) => {
      try {
        if (!user) await limiter.consume(username);
        else if (state !== null) await limiter.delete(username);
        done(error, user);
      } catch (refusal) {
        refuse(req, refusal, done);
      }
    });
  });
}

/** The same counting first, which is how its in-memory block comes into play. */
export function consumeFirst(limiter, check = verify) {
  return new LocalStrategy({ passReqToCallback: true }, (req, username, password, done) => {
    const checked = (error, user) =>
      user ? limiter.delete(username).then(() => done(null, user)) : done(error, false);
    limiter.consume(username).then(
      () => check(username, password, checked),
      (refusal) => refuse(req, refusal, done),
    );
  });
}

function refuse(req, state, done) {
  if (state instanceof Error) return done(state);
  req.res.setHeader('Retry-After', String(Math.ceil(state.msBeforeNext / 1000)));
  done(null, false, { message: 'Too many failed attempts.' });
}

const res = { setHeader() {} };
const socket = { remoteAddress: '192.0.2.1' };

/** One login, driven as Passport drives a named strategy. Gives 'in', 'wrong' or 'refused'. */
export function login(prototype, username, password, ip = '192.0.2.1') {
  return new Promise((resolve, reject) => {
    const strategy = Object.create(prototype);
    strategy.success = () => resolve('in');
    strategy.fail = (info) => resolve(info ? 'refused' : 'wrong');
    strategy.error = reject;
    strategy.authenticate({ body: { username, password }, headers: {}, ip, socket, res }, {});
  });
}

/** Work for `rate` that stops the benchmark if a login ends in any other way. */
export const expecting =
  (outcome, strategy, nameOf, password = 'wrong', ip) =>
  async (index) => {
    const got = await login(strategy, nameOf(index), password, ip);
    if (got !== outcome) throw new Error(`A login ended as "${got}", not "${outcome}".`);
  };

export async function lock(strategy, username) {
  for (let tries = 0; tries <= LIMIT; tries++) await login(strategy, username, 'wrong');
  return strategy;
}

import type { Request, RequestHandler } from 'express';
import { type LockoutInternals, lockoutInternals } from '../../lockout/internals.js';
import { isDisabled } from '../../lockout/policy/reserve.js';
import type { Lockout } from '../../lockout/types.js';
import { checkFunction, checkKeys } from '../../options/check.js';
import { trustBrowser } from '../../web/devices.js';
import { NodeExchange } from '../node/exchange.js';
import { userOf, userPropertyOf } from '../node/outcome.js';

export interface RequireEnabledOptions {
  /** Without `accounts`: the name that a user logs in with. Default: `user.username`. */
  usernameOf?(user: Express.User): string;
}

/**
 * Middleware, to follow `passport.session()`, that logs out a user whose account is disabled. The request goes on as
 * a visitor's. A timed lock logs nobody out, since any stranger can cause one.
 */
export function requireEnabled(lockout: Lockout, options: RequireEnabledOptions = {}): RequestHandler {
  const { settings, lookup, enabledFlag, replication } = lockoutInternals(
    lockout,
    'requireEnabled: the first argument',
  );
  checkKeys('requireEnabled', options, ['usernameOf']);
  const usernameOf = checkFunction('requireEnabled: usernameOf', options.usernameOf);

  const nameOf = (user: Express.User): unknown => {
    const username = usernameOf ? usernameOf(user) : (user as { username?: unknown }).username;
    if (username !== undefined && username !== null) return username;
    throw new TypeError(
      'requireEnabled: the user has no username. Give it usernameOf(user), or the lockout "accounts".',
    );
  };
  const isOut = async (user: Express.User): Promise<boolean> => {
    const subject = await (settings.accounts ? lookup.findById(lookup.idOf(user)) : lookup.lookUp(nameOf(user)));
    if (!subject) return false;
    const [{ enabled, record }] = await Promise.all([enabledFlag.stateOf(subject), replication.sync(settings.now())]);
    return !enabled || isDisabled(record, settings.now());
  };

  return (req, _res, next) => {
    const user = userOf(req);
    if (!user) return next();
    isOut(user as Express.User)
      .then((out) => (out ? logOut(req, next) : next()))
      .catch(next);
  };
}

/**
 * Makes this browser a trusted device of the account outside a login: at sign-up, after a password reset, or for a
 * session that exists already. Call it only for someone who has proved that the account is theirs, before replying.
 */
export async function trustDevice(lockout: Lockout, req: object, username: string): Promise<void> {
  const internals = lockoutInternals(lockout, 'trustDevice: the first argument');
  const exchange = new NodeExchange(req);
  exchange.add({ cookies: [await trustBrowser(internals, exchange, username)] });
  checkCookieWasSet(exchange, internals);
}

export function checkCookieWasSet(exchange: NodeExchange, { events }: LockoutInternals): void {
  if (exchange.response) return;
  events.warn(
    'NO_RESPONSE',
    'The device cookie was not set, because the request has no link to its response. Set req.res before ' +
      'authenticating (in Fastify, to the reply).',
  );
}

function logOut(req: Request, next: (error?: unknown) => void): void {
  const hasSession = 'session' in req && req.session;
  // Passport takes a callback since 0.6, and then fails without a session.
  if (hasSession && req.logout.length > 0) {
    req.logout(next);
    return;
  }
  if (hasSession) (req.logout as () => void)();
  Object.assign(req, { [userPropertyOf(req)]: undefined });
  next();
}

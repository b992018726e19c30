import type { Request, RequestHandler } from 'express';
import { AccountDisabledError } from '../../errors.js';
import type { Subject } from '../../lockout/accounts/lookup.js';
import { type LockoutInternals, lockoutInternals } from '../../lockout/internals.js';
import type { Lockout } from '../../lockout/types.js';
import { checkBoolean, checkFunction, checkKeys } from '../../options/check.js';
import { trustBrowser } from '../../web/devices.js';
import { LoginFlow } from '../../web/flow.js';
import { NodeExchange } from '../node/exchange.js';
import { userOf, userPropertyOf } from '../node/outcome.js';

export interface RequireEnabledOptions {
  /** Without `accounts`: the name that a user logs in with. Default: `user.username`. */
  usernameOf?(user: Express.User): string;
  /** For token APIs: a disabled user gets an `AccountDisabledError`, and does not go on as a visitor. */
  reject?: boolean;
}

type Done = (error?: unknown) => void;
/** By the account's key, since a token may stand for another user than the session that it is sent with. */
type Stamps = Record<string, number>;
/** Beside Passport's user we keep, by namespace, which of the account's bans the session began after. */
type PassportSession = { user?: unknown; lockout?: Record<string, Stamps> };

/**
 * Middleware, to follow `passport.session()`, that logs out a user whose account is disabled, or was banned after the
 * session began. The request goes on as a visitor's. A timed lock logs nobody out, since any stranger can cause one.
 */
export function requireEnabled(lockout: Lockout, options: RequireEnabledOptions = {}): RequestHandler {
  const internals = lockoutInternals(lockout, 'requireEnabled: the first argument');
  const { settings, lookup, sessions } = internals;
  checkKeys('requireEnabled', options, ['usernameOf', 'reject']);
  const usernameOf = checkFunction('requireEnabled: usernameOf', options.usernameOf);
  const reject = checkBoolean('requireEnabled: reject', options.reject ?? false);

  async function subjectOf(user: unknown): Promise<Subject | undefined> {
    if (settings.accounts) return lookup.findById(lookup.idOf(user));
    const username = usernameOf ? usernameOf(user as Express.User) : (user as { username?: unknown }).username;
    if (username !== undefined && username !== null) return lookup.lookUp(username);
    throw new TypeError(
      'requireEnabled: the user has no username. Give it usernameOf(user), or the lockout "accounts".',
    );
  }

  function keep(session: PassportSession, stamps: Stamps): void {
    session.lockout = { ...session.lockout, [settings.namespace]: stamps };
  }

  /** What keeps the user out, if anything does. */
  async function refusalFor(req: object, user: unknown): Promise<AccountDisabledError | undefined> {
    const subject = await subjectOf(user);
    if (!subject) return undefined;
    const session = passportSession(req);
    if (!session) return (await sessions.isDisabled(subject)) ? new AccountDisabledError() : undefined;
    const stamps = session.lockout?.[settings.namespace];
    const { disabled, ended, stamp } = await sessions.standing(subject, stamps?.[subject.key]);
    if (!disabled && !ended) return void keep(session, { ...stamps, [subject.key]: stamp });
    delete session.lockout;
    return new AccountDisabledError(disabled ? undefined : 'A ban has ended this session. Log in again.');
  }

  // A session that is never used before a ban is lifted must still be known to be older than the ban.
  const stampOnLogin = afterLogIn(async (req, user) => {
    const session = passportSession(req);
    // Where this fails, so will the session's first request, and with the error in the right place.
    const subject = session && (await subjectOf(user).catch(() => undefined));
    if (session && subject) keep(session, { [subject.key]: await sessions.stamp(subject) });
  });
  // The login's route may come before this middleware, or be without it.
  LoginFlow.of(internals).onRight = stampOnLogin;

  return (req, _res, next) => {
    stampOnLogin(req);
    const user = userOf(req);
    if (!user) return next();
    refusalFor(req, user)
      .then((refusal) => (refusal ? logOut(req, (error) => next(error ?? (reject ? refusal : undefined))) : next()))
      .catch(next);
  };
}

function passportSession(req: object): PassportSession | undefined {
  const session = (req as { session?: { passport?: PassportSession } }).session?.passport;
  return session?.user === undefined ? undefined : session;
}

/** Gives a function that makes a request's `logIn`, whoever calls it, end with `step` if it begins a session. */
function afterLogIn(step: (req: object, user: unknown) => Promise<void>): (req: object) => void {
  const wrappers = new WeakSet<object>();
  return (req) => {
    const { logIn } = req as { logIn?: (...args: unknown[]) => unknown };
    if (typeof logIn !== 'function' || wrappers.has(logIn)) return;
    const wrapper = (user: unknown, ...rest: unknown[]): unknown => {
      const done = rest.at(-1) as Done;
      const { session = true } = Object(rest[0]) as { session?: unknown };
      if (typeof done !== 'function' || !session) return logIn.call(req, user, ...rest);
      // Express would have caught what `done` throws, had it been called at once.
      const { next } = req as { next?: Done };
      const after: Done = (error) =>
        error
          ? done(error)
          : void step(req, user)
              .then(() => done(), done)
              .catch(next);
      return logIn.call(req, user, ...rest.slice(0, -1), after);
    };
    wrappers.add(wrapper);
    Object.assign(req, { logIn: wrapper, login: wrapper });
  };
}

/**
 * Makes this browser a trusted device of the account outside a login: at sign-up, after a password reset, or for a
 * session that exists already. Call it only for someone who has proved that the account is theirs, before replying.
 */
export async function trustDevice(lockout: Lockout, req: object, username: string): Promise<void> {
  const internals = lockoutInternals(lockout, 'trustDevice: the first argument');
  const exchange = new NodeExchange(req);
  exchange.add(await trustBrowser(LoginFlow.of(internals), exchange, username));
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

function logOut(req: Request, next: Done): void {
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

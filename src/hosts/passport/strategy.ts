import { inherits } from 'node:util';
import type { Request } from 'express';
import { Strategy as LocalStrategy } from 'passport-local';
import type { LockoutError, RateLimitedError } from '../../errors.js';
import { createLockout } from '../../lockout/create.js';
import { isLockout, lockoutInternals } from '../../lockout/internals.js';
import type { Lockout } from '../../lockout/types.js';
import { checkBoolean, checkFunction } from '../../options/check.js';
import { LoginFlow } from '../../web/flow.js';
import {
  addLoginForm,
  type Credentials,
  isFailureByDefault,
  Login,
  type LoginForm,
  type Verdict,
} from '../../web/login.js';
import { checkProxy } from '../node/client-address.js';
import { NodeExchange } from '../node/exchange.js';
import { userOf } from '../node/outcome.js';
import { checkCookieWasSet } from './session.js';
import type { IStrategyOptions, StrategyConstructor, StrategyInstance, VerifyFunction } from './types.js';
import { type Actions, AnsweredByVerify, type LocalFields, readCredentials, runVerify } from './verify.js';

/** The Strategy's options, checked. */
interface Settings {
  readonly form: LoginForm;
  readonly warn: (code: string, message: string) => void;
  readonly isFailure: (error: unknown) => boolean;
  readonly refusalInfo: IStrategyOptions['refusalInfo'];
  readonly throwOnLockout: boolean;
}

// Plain properties, because Passport clones a strategy with Object.create, which #private members do not survive.
type Self = LocalFields & Actions & { lockout: Lockout; _settings: Settings };

// A function and not a class, so that subclasses written with `Strategy.call(this, …)` work as with passport-local.
function LockoutStrategy(this: Self, first: IStrategyOptions | VerifyFunction, verify?: VerifyFunction): void {
  (LocalStrategy as unknown as (first: unknown, verify: unknown) => void).call(this, first, verify);
  checkFunction('Strategy: verify', this._verify);
  const options = typeof first === 'function' ? {} : first;
  const { lockout, isFailure, refusalInfo, throwOnLockout = false } = options;
  this.lockout = isLockout(lockout) ? lockout : createLockout(lockout);
  const internals = lockoutInternals(this.lockout);
  const fields = { usernameField: this._usernameField, passwordField: this._passwordField };
  this._settings = {
    warn: (code, message) => internals.events.warn(code, message),
    isFailure: checkFunction('Strategy: isFailure', isFailure) ?? isFailureByDefault,
    refusalInfo: checkFunction('Strategy: refusalInfo', refusalInfo),
    throwOnLockout: checkBoolean('Strategy: throwOnLockout', throwOnLockout),
    form: addLoginForm('Strategy', LoginFlow.of(internals), fields, options),
  };
}

inherits(LockoutStrategy, LocalStrategy);

LockoutStrategy.prototype.authenticate = function authenticate(this: Self, req: Request, options?: object): void {
  new PassportLogin(this, req, options).start();
};

/** Everything that passport-local does, under the same name, `'local'`, with account lockout. */
export const Strategy = LockoutStrategy as unknown as StrategyConstructor;
export type Strategy = StrategyInstance;

/** Hands one request to the login flow, and tells Passport what came of it. */
class PassportLogin implements Credentials {
  private readonly actions: Actions;
  readonly username: unknown;
  readonly password: unknown;
  /** passport-local's `info`, if the request lacks one of those. */
  readonly missing: unknown;
  private readonly exchange: NodeExchange<Login>;

  constructor(
    private readonly strategy: Self,
    private readonly req: Request,
    /** Those that were given to `passport.authenticate`. */
    private readonly options: { failureRedirect?: unknown } | undefined,
  ) {
    // Passport does not clone an instance that is given straight to authenticate(), and the next request overwrites
    // these. Read later, they would hand this request's user to another client.
    const { success, fail, error, redirect, pass } = strategy;
    this.actions = { success, fail, error, redirect, pass };
    const { username, password, missing } = readCredentials(strategy, req, options);
    this.username = username;
    this.password = password;
    this.missing = missing;
    this.exchange = new NodeExchange(req);
  }

  start(): void {
    const { form, warn, throwOnLockout } = this.strategy._settings;
    const { exchange, missing } = this;
    const login = new Login(form, exchange);
    const earlier = exchange.login;
    if (!missing) checkProxy(this.req, exchange.address, warn);
    const checking = login.run(missing ? undefined : this, throwOnLockout);
    if (checking) checking.then(() => this.finish(login, earlier)).catch((fault) => this.fault(fault));
    else this.finish(login, earlier);
  }

  verify(): Promise<Verdict> {
    return runVerify(this.strategy, this.req, this, this.strategy._settings.isFailure);
  }

  otherInputs(): ReturnType<Credentials['otherInputs']> {
    const { body, query, params } = this.req;
    return { fields: [body, query, params], headers: Boolean(this.strategy._passReqToCallback) };
  }

  /** `earlier` is what another Strategy of the chain made of this request. */
  private finish(login: Login, earlier: Login | undefined): void {
    const { exchange, req } = this;
    const { outcome } = login;
    exchange.add(login);
    if (login.counted) this.watchForChain(login, earlier);
    if (outcome.is === 'fault') this.fault(outcome.fault);
    else if (outcome.is === 'right') {
      if (login.cookies && login.form.flow.internals.settings.trustedDevices)
        checkCookieWasSet(exchange, login.form.flow.internals);
      this.actions.success(outcome.verdict.user, outcome.verdict.info);
    } else {
      if (outcome.is !== 'wrong' || !outcome.exempt) exchange.outcome.failLogin(req, outcome.is !== 'missing');
      if (outcome.is === 'missing') this.actions.fail(this.missing, 400);
      else if (outcome.is === 'wrong') this.wrong(outcome.verdict);
      else this.refuse(outcome.error);
    }
  }

  private wrong({ error, info, status }: Verdict): void {
    if (error) this.actions.error(error);
    else if (status === undefined) this.actions.fail(info);
    else this.actions.fail(info, status);
  }

  private refuse(error: LockoutError): void {
    const { form, warn, throwOnLockout, refusalInfo } = this.strategy._settings;
    const canBePassed = form.challengePassed || form.flow.pages?.challenge?.inForm;
    if ((error as RateLimitedError).challenge && this.options?.failureRedirect && !canBePassed) {
      warn(
        'NO_CHALLENGE',
        'A challenge is due, but "failureRedirect" sends people past the page that shows it. Put ' +
          'pages.challengeHtml(req) into your login form, or use "failWithError" and failureHandler() on that route.',
      );
    }
    if (throwOnLockout) this.actions.error(error);
    else this.actions.fail(refusalInfo ? refusalInfo(error) : error, error.status);
  }

  private fault(fault: unknown): void {
    try {
      if (fault instanceof AnsweredByVerify) fault.resume(this.actions);
      // Passport would take a falsy error for none, and go on to the route.
      else this.actions.error(fault || new Error('The login failed with no reason given.'));
    } catch (thrown) {
      // From the application's own callback. Under passport-local, Express would have caught it.
      if (!this.req.next) throw thrown;
      this.req.next(thrown);
    }
  }

  /** Warns if a request that was counted as a wrong password is counted again, or logs in by another strategy. */
  private watchForChain({ form: { flow } }: Login, earlier: Login | undefined): void {
    const { events } = flow.internals;
    if (events.hasWarned('CHAINED_STRATEGIES')) return;
    const warn = (): void =>
      events.warn(
        'CHAINED_STRATEGIES',
        'A request that was counted as a wrong password went on to another strategy, so right logins count as ' +
          'failures, or typos count twice. See "Several back ends in one verify" in docs/reference/passport.md.',
      );
    if (earlier?.counted && earlier.form.flow === flow) warn();
    const { req } = this;
    const before = userOf(req);
    this.exchange.response?.once?.('finish', () => {
      if (userOf(req) && userOf(req) !== before) warn();
    });
  }
}

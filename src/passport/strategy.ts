import { inherits } from 'node:util';
import type { Request } from 'express';
import { Strategy as LocalStrategy } from 'passport-local';
import { createLockout } from '../lockout/create.js';
import { isLockout, lockoutInternals } from '../lockout/internals.js';
import type { Lockout } from '../lockout/types.js';
import { badOption, checkBoolean, checkFunction } from '../options/check.js';
import type { LocalFields } from './credentials.js';
import { LoginRequest, type StrategySettings } from './login-request.js';
import { pageHooksOf } from './page-hooks.js';
import type { IStrategyOptions, StrategyConstructor, StrategyInstance, VerifyFunction } from './types.js';
import { type Actions, isFailureByDefault } from './verify.js';

// Plain properties, because Passport clones a strategy with Object.create, which #private members do not survive.
type Self = LocalFields & Actions & { lockout: Lockout; _settings: StrategySettings };

// A function and not a class, so that subclasses written with `Strategy.call(this, …)` work as with passport-local.
function LockoutStrategy(this: Self, first: IStrategyOptions | VerifyFunction, verify?: VerifyFunction): void {
  (LocalStrategy as unknown as (first: unknown, verify: unknown) => void).call(this, first, verify);
  checkFunction('Strategy: verify', this._verify);
  const options = typeof first === 'function' ? {} : first;
  const { lockout, rateLimited = true, isFailure, throwOnLockout = false, conceal = false } = options;
  if (typeof rateLimited !== 'boolean' && typeof rateLimited !== 'function') {
    throw badOption('Strategy: rateLimited', 'false, or a function of the request', rateLimited);
  }
  this.lockout = isLockout(lockout) ? lockout : createLockout(lockout);
  const internals = lockoutInternals(this.lockout);
  this._settings = {
    internals,
    warn: (code, message) => internals.events.warn(code, message),
    hooks: pageHooksOf(this.lockout),
    rateLimited,
    nameOf: checkFunction('Strategy: nameOf', options.nameOf),
    countFailure: checkFunction('Strategy: countFailure', options.countFailure),
    refusalInfo: checkFunction('Strategy: refusalInfo', options.refusalInfo),
    usernameOf: checkFunction('Strategy: usernameOf', options.usernameOf),
    challengePassed: checkFunction('Strategy: challengePassed', options.challengePassed),
    isFailure: checkFunction('Strategy: isFailure', isFailure) ?? isFailureByDefault,
    throwOnLockout: checkBoolean('Strategy: throwOnLockout', throwOnLockout),
    conceal: checkBoolean('Strategy: conceal', conceal),
  };
  this._settings.hooks.loginFields.push({ usernameField: this._usernameField, passwordField: this._passwordField });
}

inherits(LockoutStrategy, LocalStrategy);

LockoutStrategy.prototype.authenticate = function authenticate(this: Self, req: Request, options?: object): void {
  new LoginRequest(this, this._settings, req, options).start();
};

/** Everything that passport-local does, under the same name, `'local'`, with account lockout. */
export const Strategy = LockoutStrategy as unknown as StrategyConstructor;
export type Strategy = StrategyInstance;

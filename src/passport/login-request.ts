import type { Request } from 'express';
import { BadCredentialsError, LockoutError, type RateLimitedError } from '../errors.js';
import { checkProxy, clientAddress, lostItsAddress } from '../http/client-address.js';
import { responseOf, setHeader } from '../http/response.js';
import { type ParsedAttempt, parseAttempt } from '../lockout/attempt/parse.js';
import type { Refused } from '../lockout/attempt/reporter.js';
import type { LockoutInternals } from '../lockout/internals.js';
import { type Credentials, type LocalFields, readCredentials } from './credentials.js';
import { heldDevices, rememberDevice } from './device-cookie.js';
import { markFailure } from './login-failure.js';
import { type Actions, AnsweredByVerify, runVerify, type VerifyDetails } from './verify.js';

/** The Strategy's own options, checked. */
export interface StrategySettings {
  readonly internals: LockoutInternals;
  readonly rateLimited: boolean | ((req: Request) => boolean);
  readonly isFailure: (error: unknown) => boolean;
  readonly throwOnLockout: boolean;
  readonly conceal: boolean;
}

const MISSING = { is: 'missing' } as const;
const WRONG = { is: 'wrong' } as const;

/** One request on its way through the Strategy. */
export class LoginRequest implements Actions {
  readonly success: Actions['success'];
  readonly fail: Actions['fail'];
  readonly error: Actions['error'];
  readonly redirect: Actions['redirect'];
  readonly pass: Actions['pass'];

  constructor(
    private readonly strategy: LocalFields & Actions,
    private readonly settings: StrategySettings,
    private readonly req: Request,
  ) {
    // Passport does not clone an instance that is given straight to authenticate(), and the next request overwrites
    // these. Read later, they would hand this request's user to another client.
    this.success = strategy.success;
    this.fail = strategy.fail;
    this.error = strategy.error;
    this.redirect = strategy.redirect;
    this.pass = strategy.pass;
  }

  start(options: unknown): void {
    const credentials = readCredentials(this.strategy, this.req, options);
    if (credentials.missing) {
      markFailure(this.req, MISSING);
      this.fail(credentials.missing, 400);
      return;
    }
    const attempt = this.parse(credentials);
    if (!attempt) return;
    const refused = this.settings.internals.attempts.refuseAtOnce(attempt, !this.settings.throwOnLockout);
    if (refused) this.refuse(refused);
    else this.check(attempt, credentials).catch((fault) => this.fault(fault));
  }

  private fault(fault: unknown): void {
    try {
      if (fault instanceof AnsweredByVerify) fault.resume(this);
      // Passport would take a falsy error for none, and go on to the route.
      else this.error(fault || new Error('The login failed with no reason given.'));
    } catch (thrown) {
      // From the application's own callback. Under passport-local, Express would have caught it.
      if (!this.req.next) throw thrown;
      this.req.next(thrown);
    }
  }

  /** `undefined` if the request has been answered instead. */
  private parse({ username, password }: Credentials): ParsedAttempt | undefined {
    const { req } = this;
    const { internals, rateLimited } = this.settings;
    try {
      // Hanging up must not be a way round perAddress, so all who do share one budget.
      const ip = clientAddress(req) ?? (lostItsAddress(req) ? 'unknown' : undefined);
      if (internals.settings.perAddress) checkProxy(req, ip, (code, message) => internals.events.warn(code, message));
      const who = {
        username: username as string,
        password: password as string,
        ip,
        deviceToken: heldDevices(internals, req),
        rateLimited: typeof rateLimited === 'function' ? rateLimited(req) : rateLimited,
      };
      return parseAttempt(who, internals.settings);
    } catch (error) {
      if (error instanceof LockoutError && error.code === 'BAD_INPUT') this.reject({ is: 'refused', error });
      else this.fault(error);
      return undefined;
    }
  }

  private async check(attempt: ParsedAttempt, credentials: Credentials): Promise<void> {
    const { internals, isFailure, conceal } = this.settings;
    const details: VerifyDetails = {};
    const outcome = await internals.attempts.run(attempt, {
      run: () => runVerify(this.strategy, this.req, credentials, isFailure, details),
      idOf: internals.settings.accounts && ((user) => internals.lookup.idOf(user)),
    });
    if (outcome.is === 'right') {
      if (outcome.login) rememberDevice(internals, this.req, outcome.login, credentials.username);
      this.success(outcome.value, details.info);
    } else if (outcome.is === 'refused') this.refuse(outcome);
    else if (conceal) this.conceal();
    else {
      markFailure(this.req, WRONG);
      if (details.error) this.error(details.error);
      else if (details.status === undefined) this.fail(details.info);
      else this.fail(details.info, details.status);
    }
  }

  private refuse(refused: Refused): void {
    if (this.settings.conceal) {
      this.conceal();
      return;
    }
    const { retryAfter } = refused.error as RateLimitedError;
    if (retryAfter !== undefined) setHeader(responseOf(this.req), 'Retry-After', String(retryAfter));
    this.reject(refused);
  }

  private conceal(): void {
    this.reject({ is: 'refused', error: new BadCredentialsError() });
  }

  private reject(refused: Refused): void {
    markFailure(this.req, refused);
    if (this.settings.throwOnLockout) this.error(refused.error);
    else this.fail(refused.error, refused.error.status);
  }
}

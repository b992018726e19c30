import type { Request } from 'express';
import { BadCredentialsError, LockoutError, RateLimitedError } from '../errors.js';
import { checkProxy, clientAddress, lostItsAddress } from '../http/client-address.js';
import { responseOf, setHeader } from '../http/response.js';
import { type AttemptExtras, type ParsedAttempt, parseAttempt } from '../lockout/attempt/parse.js';
import type { Refused, Wrong } from '../lockout/attempt/report.js';
import type { LockoutInternals } from '../lockout/internals.js';
import type { Attempt } from '../lockout/types.js';
import { watchForChain } from './chain-warning.js';
import { type Credentials, type LocalFields, readCredentials } from './credentials.js';
import { heldDevices, rememberDevice } from './device-cookie.js';
import { markFailure } from './login-failure.js';
import { otherFields } from './other-fields.js';
import type { PageHooks } from './page-hooks.js';
import type { IStrategyOptions } from './types.js';
import { type Actions, AnsweredByVerify, runVerify, type VerifyDetails } from './verify.js';

/** The Strategy's own options, checked. */
export interface StrategySettings
  extends Pick<IStrategyOptions, 'nameOf' | 'countFailure' | 'refusalInfo' | 'usernameOf' | 'challengePassed'> {
  readonly internals: LockoutInternals;
  readonly hooks: PageHooks;
  readonly warn: (code: string, message: string) => void;
  readonly rateLimited: boolean | ((req: Request) => boolean);
  readonly isFailure: (error: unknown) => boolean;
  readonly throwOnLockout: boolean;
  readonly conceal: boolean;
}

const MISSING = { is: 'missing' } as const;

/** One request on its way through the Strategy. */
export class LoginRequest implements Actions, AttemptExtras {
  readonly success: Actions['success'];
  readonly fail: Actions['fail'];
  readonly error: Actions['error'];
  readonly redirect: Actions['redirect'];
  readonly pass: Actions['pass'];
  otherFields = '';

  constructor(
    private readonly strategy: LocalFields & Actions,
    private readonly settings: StrategySettings,
    private readonly req: Request,
    /** Those that were given to `passport.authenticate`. */
    private readonly options: { failureRedirect?: unknown } | undefined,
  ) {
    // Passport does not clone an instance that is given straight to authenticate(), and the next request overwrites
    // these. Read later, they would hand this request's user to another client.
    this.success = strategy.success;
    this.fail = strategy.fail;
    this.error = strategy.error;
    this.redirect = strategy.redirect;
    this.pass = strategy.pass;
  }

  start(): void {
    const credentials = readCredentials(this.strategy, this.req, this.options);
    if (credentials.missing) {
      markFailure(this.req, MISSING, this.settings.hooks);
      this.fail(credentials.missing, 400);
      return;
    }
    const attempt = this.parse(credentials);
    if (!attempt) return;
    const refused = this.settings.internals.attempts.refuseAtOnce(attempt, !this.settings.throwOnLockout);
    if (refused) this.refuse(refused);
    else this.check(attempt, credentials).catch((fault) => this.fault(fault));
  }

  get qualify(): AttemptExtras['qualify'] {
    const { nameOf } = this.settings;
    return nameOf && ((username) => nameOf(this.req, username));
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
      checkProxy(req, ip, this.settings.warn);
      const who = {
        username: username as string,
        password: password as string,
        ip,
        deviceToken: heldDevices(internals, req),
        rateLimited: typeof rateLimited === 'function' ? rateLimited(req) : rateLimited,
        challengePassed: this.challenge(),
      };
      return parseAttempt(who, internals.settings, this);
    } catch (error) {
      if (error instanceof LockoutError && error.code === 'BAD_INPUT') this.reject({ is: 'refused', error });
      else this.fault(error);
      return undefined;
    }
  }

  /** The application's own challenge is asked first, so that the pages' solution is not spent for nothing. */
  private challenge(): Attempt['challengePassed'] {
    const { challengePassed, hooks } = this.settings;
    const onPages = hooks.challengePassed?.(this.req);
    if (!challengePassed) return onPages;
    return async () => (await challengePassed(this.req)) === true || (onPages ? onPages() : false);
  }

  private async check(attempt: ParsedAttempt, credentials: Credentials): Promise<void> {
    const { internals, isFailure, countFailure } = this.settings;
    const details: VerifyDetails = {};
    // Now, since verify may change the request. A refusal from memory does without.
    this.otherFields = otherFields(this.req, this.strategy);
    const outcome = await internals.attempts.run(attempt, {
      run: () => runVerify(this.strategy, this.req, credentials, isFailure, details),
      idOf: (user) => internals.lookup.idOf(user),
      namesOf: (user) => this.namesOf(user as Express.User),
      counts: () => {
        details.exempt = countFailure?.(details.error ?? details.info) === false;
        return !details.exempt;
      },
    });
    if (outcome.is === 'right') {
      if (outcome.login) rememberDevice(internals, this.req, outcome.login, attempt.name);
      this.success(outcome.value, details.info);
    } else if (outcome.is === 'refused') this.refuse(outcome);
    else this.wrong(outcome, details);
  }

  /** `usernameOf` may give the full name already, so under `nameOf` it is tried both ways. */
  private namesOf(user: Express.User): unknown[] {
    const { usernameOf, nameOf } = this.settings;
    const own = usernameOf ? usernameOf(user) : (user as { username?: unknown }).username;
    if (!nameOf || typeof own !== 'string') return [own];
    const full = nameOf(this.req, own);
    return usernameOf ? [full, own] : [full];
  }

  private wrong({ remaining }: Wrong, details: VerifyDetails): void {
    const { internals, hooks, conceal } = this.settings;
    const { exempt } = details;
    if (remaining !== undefined && !exempt) watchForChain(this.req, internals);
    if (conceal) {
      this.reject({ is: 'refused', error: new BadCredentialsError() });
      return;
    }
    markFailure(this.req, { is: 'wrong', remaining, exempt }, hooks);
    if (details.error) this.error(details.error);
    else if (details.status === undefined) this.fail(details.info);
    else this.fail(details.info, details.status);
  }

  private refuse(refused: Refused): void {
    const { retryAfter, challenge } = refused.error as RateLimitedError;
    if (challenge && this.options?.failureRedirect && !this.settings.challengePassed) {
      this.settings.warn(
        'NO_CHALLENGE',
        'A challenge is due, but "failureRedirect" sends people past the page that shows it. Use "failWithError" ' +
          'and failureHandler() on that route, or give the Strategy "challengePassed".',
      );
    }
    if (this.settings.conceal) {
      // A challenge cannot be passed by someone who is not told of it.
      this.reject({
        is: 'refused',
        error: challenge ? new RateLimitedError({ challenge }) : new BadCredentialsError(),
      });
      return;
    }
    if (retryAfter !== undefined) setHeader(responseOf(this.req), 'Retry-After', String(retryAfter));
    this.reject(refused);
  }

  private reject(refused: Refused): void {
    const { throwOnLockout, refusalInfo } = this.settings;
    const { error } = refused;
    markFailure(this.req, refused, this.settings.hooks);
    if (throwOnLockout) this.error(error);
    else this.fail(refusalInfo ? refusalInfo(error) : error, error.status);
  }
}

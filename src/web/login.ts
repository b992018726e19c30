import { randomUUID } from 'node:crypto';
import { BadCredentialsError, LockoutError, RateLimitedError } from '../errors.js';
import type { Cookie } from '../http/cookies.js';
import type { Exchange } from '../http/exchange.js';
import type { Additions } from '../http/reply.js';
import { type AttemptExtras, type ParsedAttempt, parseAttempt } from '../lockout/attempt/parse.js';
import type { Refused } from '../lockout/attempt/report.js';
import type { LockoutInternals } from '../lockout/internals.js';
import type { Attempt } from '../lockout/types.js';
import { badOption, checkBoolean, checkFunction } from '../options/check.js';
import { deviceCookie, heldDevices } from './devices.js';

export type LoginFields = { readonly usernameField: string; readonly passwordField: string };

/** The options that a login has on every host. `req` is the host's own request. */
export interface LoginOptions {
  rateLimited?: boolean | ((req: never) => boolean);
  conceal?: boolean;
  nameOf?(req: object, username: string): string;
  countFailure?(info: unknown): boolean;
  usernameOf?(user: unknown): string;
  challengePassed?(req: object): boolean | Promise<boolean>;
}

/** What a login needs of the pages. */
export interface LoginPages {
  readonly loginUrl: string;
  readonly showRemaining: boolean;
  readonly challenge:
    | {
        holdsSolution(exchange: Exchange): boolean;
        /** Uses the solution up, and gives whether it was good. Adds to `cookies` what the client is to be sent. */
        spendSolution(exchange: Exchange, cookies: Cookie[]): Promise<boolean>;
      }
    | undefined;
  /** What the failure page needs to show the form again. */
  retryCookie(exchange: Exchange, remaining: number | undefined): Cookie;
}

/** What the application said of a password. `error` is one that it threw, and that means a wrong password. */
export type Verdict = Readonly<{ user: unknown; info?: unknown; status?: number; error?: unknown }>;

/** One login, as its host has read it. */
export interface Credentials {
  readonly username: unknown;
  readonly password: unknown;
  /** Rejects for a fault. */
  verify(): Promise<Verdict>;
  /** What else `verify` may be judging, such as a one-time code: objects of fields, and whether it sees the headers. */
  otherInputs(): { fields: readonly unknown[]; headers: boolean };
}

/** What a login came to. */
export type LoginOutcome =
  | { readonly is: 'right'; readonly verdict: Verdict }
  | { readonly is: 'missing' }
  /** `exempt`: by `countFailure`, so that the firewall does not count it either. */
  | { readonly is: 'wrong'; readonly verdict: Verdict; readonly remaining?: number; readonly exempt: boolean }
  /** `until` is the end of a lock, on the lockout's clock. */
  | { readonly is: 'refused'; readonly error: LockoutError; readonly until?: number }
  | { readonly is: 'fault'; readonly fault: unknown };

const CSRF_FIELD = /[cx]srf|^_token$|^authenticity_token$|^__RequestVerificationToken$/i;
/** Other headers differ between requests for reasons of their own. */
const PROOF_HEADER = /^authorization$|otp|mfa|2fa|factor|code|\bpin\b/;

/** Where the login forms and the pages of one lockout find each other, so that the application need not wire them. */
export class LoginFlow {
  readonly forms: LoginFields[] = [];
  pages: LoginPages | undefined;

  constructor(readonly internals: LockoutInternals) {}

  static of(internals: LockoutInternals): LoginFlow {
    internals.web.flow ??= new LoginFlow(internals);
    return internals.web.flow as LoginFlow;
  }

  registerPages(pages: LoginPages): void {
    if (pages.challenge) this.internals.reporter.challengeOffered = true;
    const earlier = this.pages;
    this.pages = earlier
      ? {
          loginUrl: earlier.loginUrl,
          showRemaining: pages.showRemaining || earlier.showRemaining,
          challenge: pages.challenge ?? earlier.challenge,
          retryCookie: (exchange, remaining) => pages.retryCookie(exchange, remaining),
        }
      : pages;
    if (!earlier) return;
    const message =
      'lockoutPages was called twice for one lockout, and logins honour only the later challenge. Call it once, and ' +
      'mount the result wherever you need it.';
    // Later, so that the caller can add a listener first.
    queueMicrotask(() => this.internals.events.warn('PAGES_REGISTERED_TWICE', message));
  }
}

/** One place that takes passwords, such as a Strategy, with its options checked. */
export type LoginForm = LoginFields & LoginOptions & { readonly flow: LoginFlow };

/** `owner` begins error messages, as in `Strategy`. */
export function addLoginForm(owner: string, flow: LoginFlow, fields: LoginFields, options: LoginOptions): LoginForm {
  const { rateLimited = true, conceal = false } = options;
  if (typeof rateLimited !== 'boolean' && typeof rateLimited !== 'function') {
    throw badOption(`${owner}: rateLimited`, 'false, or a function of the request', rateLimited);
  }
  const form = {
    ...fields,
    flow,
    rateLimited,
    conceal: checkBoolean(`${owner}: conceal`, conceal),
    nameOf: checkFunction(`${owner}: nameOf`, options.nameOf),
    countFailure: checkFunction(`${owner}: countFailure`, options.countFailure),
    usernameOf: checkFunction(`${owner}: usernameOf`, options.usernameOf),
    challengePassed: checkFunction(`${owner}: challengePassed`, options.challengePassed),
  };
  flow.forms.push(fields);
  return form;
}

/** One login on any host: the device cookie, the challenge, the attempt and `conceal`. Its host sends the additions. */
export class Login implements AttemptExtras, Additions {
  outcome: LoginOutcome = { is: 'missing' };
  /** Whether it was counted as a wrong password, whatever the client is told. */
  counted = false;
  headers: Record<string, string> | undefined;
  cookies: Cookie[] | undefined;
  otherFields = '';

  constructor(
    readonly form: LoginForm,
    readonly exchange: Exchange<Login>,
  ) {}

  get qualify(): AttemptExtras['qualify'] {
    const { nameOf } = this.form;
    return nameOf && ((username) => nameOf(this.exchange.req, username));
  }

  /** Settles `outcome`, and never rejects. A refusal from memory gives no promise, so that a flood costs none. */
  run(credentials: Credentials | undefined, errorIsThrown: boolean): Promise<void> | undefined {
    const { internals } = this.form.flow;
    if (!credentials) return this.#end({ is: 'missing' });
    let attempt: ParsedAttempt;
    try {
      attempt = parseAttempt(this.#who(credentials), internals.settings, this);
    } catch (error) {
      const isRefusal = error instanceof LockoutError && error.code === 'BAD_INPUT';
      return this.#end(isRefusal ? { is: 'refused', error } : { is: 'fault', fault: error });
    }
    const refused = internals.attempts.refuseAtOnce(attempt, !errorIsThrown);
    if (refused) return this.#end(this.#refusal(refused));
    return this.#check(attempt, credentials).then(
      (outcome) => this.#end(outcome),
      (fault) => this.#end({ is: 'fault', fault }),
    );
  }

  #who({ username, password }: Credentials): Attempt {
    const { flow, rateLimited } = this.form;
    const { exchange } = this;
    return {
      username: username as string,
      password: password as string,
      ip: exchange.address,
      deviceToken: heldDevices(flow.internals, exchange),
      rateLimited: typeof rateLimited === 'function' ? rateLimited(exchange.req as never) : rateLimited,
      challengePassed: this.#challengePassed(),
    };
  }

  /** The application's own challenge is asked first, so that the pages' solution is not spent for nothing. */
  #challengePassed(): Attempt['challengePassed'] {
    const { challengePassed, flow } = this.form;
    const { exchange } = this;
    const challenge = flow.pages?.challenge;
    const solved = challenge?.holdsSolution(exchange);
    if (!challengePassed && !solved) return solved;
    return async () => {
      if ((await challengePassed?.(exchange.req)) === true) return true;
      this.cookies ??= [];
      return challenge && solved ? challenge.spendSolution(exchange, this.cookies) : false;
    };
  }

  async #check(attempt: ParsedAttempt, credentials: Credentials): Promise<LoginOutcome> {
    const { flow, countFailure, conceal } = this.form;
    const { internals } = flow;
    // Now, since verify may change the request. A refusal from memory does without.
    this.otherFields = this.#otherFields(credentials);
    let verdict: Verdict = { user: false };
    let exempt = false;
    const outcome = await internals.attempts.run(attempt, {
      run: async () => {
        verdict = await credentials.verify();
        exempt = !verdict.user && countFailure?.(verdict.error ?? verdict.info) === false;
        return verdict.user;
      },
      idOf: (user) => internals.lookup.idOf(user),
      namesOf: (user) => this.#namesOf(user),
      counts: () => !exempt,
    });
    if (outcome.is === 'refused') return this.#refusal(outcome);
    if (outcome.is === 'wrong') {
      const { remaining } = outcome;
      this.counted = remaining !== undefined && !exempt;
      return conceal
        ? { is: 'refused', error: new BadCredentialsError() }
        : { is: 'wrong', verdict, remaining, exempt };
    }
    if (outcome.login && internals.settings.trustedDevices) {
      const tokens = internals.devices.tokenFor(outcome.login, attempt.name, heldDevices(internals, this.exchange));
      this.cookies = [...(this.cookies ?? []), deviceCookie(internals, tokens)];
    }
    return { is: 'right', verdict };
  }

  #refusal(refused: Refused): LoginOutcome {
    const { retryAfter, challenge } = refused.error as RateLimitedError;
    if (this.form.conceal) {
      // A challenge cannot be passed by someone who is not told of it.
      return { is: 'refused', error: challenge ? new RateLimitedError({ challenge }) : new BadCredentialsError() };
    }
    if (retryAfter !== undefined) this.headers = { 'Retry-After': String(retryAfter) };
    return refused;
  }

  #end(outcome: LoginOutcome): undefined {
    this.outcome = outcome;
    if (outcome.is === 'right' || outcome.is === 'fault') return;
    // In a chain of strategies, a later one's missing fields must not hide an earlier one's refusal.
    if (outcome.is === 'refused' || this.exchange.login?.outcome.is !== 'refused') this.exchange.login = this;
  }

  /** `usernameOf` may give the full name already, so under `nameOf` it is tried both ways. */
  #namesOf(user: unknown): unknown[] {
    const { usernameOf, nameOf } = this.form;
    const own = usernameOf ? usernameOf(user) : (user as { username?: unknown }).username;
    if (!nameOf || typeof own !== 'string') return [own];
    const full = nameOf(this.exchange.req, own);
    return usernameOf ? [full, own] : [full];
  }

  /** All that verify may be judging beside the name and the password. Two attempts are the same only if this is. */
  #otherFields(credentials: Credentials): string {
    const { usernameField, passwordField } = this.form;
    const { fields, headers } = credentials.otherInputs();
    const isOther = ([field]: [string, unknown]): boolean =>
      field !== usernameField && field !== passwordField && !CSRF_FIELD.test(field);
    const parts = fields.map((part) => Object.entries(part ?? {}).filter(isOther));
    if (headers) parts.push(Object.entries(this.exchange.headers).filter(([name]) => PROOF_HEADER.test(name)));
    if (parts.every((entries) => entries.length === 0)) return '';
    try {
      return JSON.stringify(parts);
    } catch {
      // Nested too deeply, say. Such a request is like no other.
      return randomUUID();
    }
  }
}

import { randomUUID } from 'node:crypto';
import { BadCredentialsError, LockoutError, RateLimitedError } from '../errors.js';
import type { Cookie } from '../http/cookies.js';
import { type Exchange, headerOf, rawQueryOf } from '../http/exchange.js';
import type { Additions } from '../http/reply.js';
import { type AttemptExtras, type ParsedAttempt, parseAttempt } from '../lockout/attempt/parse.js';
import type { Refused, Wrong } from '../lockout/attempt/report.js';
import type { Attempt } from '../lockout/types.js';
import { badOption, checkBoolean, checkFunction } from '../options/check.js';
import { cookieDevices, deviceAdditions, heldDevices } from './devices.js';
import type { LoginFields, LoginFlow, RetriedLogin } from './flow.js';
import { forgetFailures, forgetRefusal, type RetryDetails, repeatableForm, retryCookie } from './retry.js';

/** The options that a login has on every host. `req` is the host's own request. */
export interface LoginOptions {
  rateLimited?: boolean | ((req: never) => boolean);
  conceal?: boolean;
  nameOf?(req: object, username: string): string;
  countFailure?(info: unknown): boolean;
  usernameOf?(user: unknown): string;
  challengePassed?(req: object): boolean | Promise<boolean>;
}

export const LOGIN_OPTIONS = ['rateLimited', 'conceal', 'nameOf', 'countFailure', 'usernameOf', 'challengePassed'];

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
  | (Wrong & { readonly verdict: Verdict; readonly exempt: boolean })
  | Refused
  | { readonly is: 'fault'; readonly fault: unknown };

const CSRF_FIELD = /[cx]srf|^_token$|^authenticity_token$|^__RequestVerificationToken$/i;
/** Other headers differ between requests for reasons of their own. */
const PROOF_HEADER = /^authorization$|otp|mfa|2fa|factor|code|\bpin\b/;

/** Which errors of the application's check are wrong passwords, unless it says otherwise. */
export function isFailureByDefault(error: unknown): boolean {
  const status = (error as { status?: unknown } | undefined)?.status;
  return typeof status === 'number' && status >= 400 && status < 500 && status !== 408 && status !== 429;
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
export class Login implements AttemptExtras, Additions, RetriedLogin {
  outcome: LoginOutcome = { is: 'missing' };
  /** Whether it was counted as a wrong password, whatever the client is told. */
  counted = false;
  headers: Record<string, string> | undefined;
  cookies: Cookie[] | undefined;
  otherFields = '';
  /** What the next form needs, if this login failed and there are pages to show it to a browser. */
  retry: RetryDetails | undefined;
  #username: unknown;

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
    this.#username = credentials.username;
    let attempt: ParsedAttempt;
    try {
      attempt = parseAttempt(this.#who(credentials), internals.settings, this);
    } catch (error) {
      const isRefusal = error instanceof LockoutError && error.code === 'BAD_INPUT';
      return this.#end(
        isRefusal ? { is: 'refused', error, atLeast: false, linkHelps: false } : { is: 'fault', fault: error },
      );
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
      deviceToken: heldDevices(flow, exchange),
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
      const { remaining, challengeDue } = outcome;
      this.counted = remaining !== undefined && !exempt;
      return conceal ? concealed(new BadCredentialsError()) : { is: 'wrong', remaining, challengeDue, verdict, exempt };
    }
    if (outcome.login && internals.settings.trustedDevices) {
      const tokens = internals.devices.tokenFor(outcome.login, attempt.name, cookieDevices(flow, this.exchange));
      this.#add(deviceAdditions(flow, this.exchange, tokens));
    }
    flow.onRight?.(this.exchange.req);
    return { is: 'right', verdict };
  }

  #refusal(refused: Refused): LoginOutcome {
    const { retryAfter, challenge, confirmDevice } = refused.error as RateLimitedError;
    if (this.form.conceal) {
      // Neither can be passed by someone who is not told of it.
      const isTold = challenge || confirmDevice;
      return concealed(isTold ? new RateLimitedError({ challenge, confirmDevice }) : new BadCredentialsError());
    }
    if (retryAfter !== undefined) this.headers = { 'Retry-After': String(retryAfter) };
    return refused;
  }

  #end(outcome: LoginOutcome): undefined {
    this.outcome = outcome;
    const { exchange, form } = this;
    if (outcome.is === 'fault') return;
    if (outcome.is === 'right') return void (form.flow.pages && this.#add({ cookies: forgetFailures(exchange) }));
    // In a chain of strategies, a later one's missing fields must not hide an earlier one's refusal.
    if (outcome.is !== 'refused' && exchange.login?.outcome.is === 'refused') return;
    exchange.login = this;
    if (!form.flow.pages || form.flow.answersJson(exchange)) return;
    this.retry = this.#retryDetails(outcome);
    if (outcome.is === 'missing') return;
    this.#add({ cookies: [retryCookie(this.retry), ...(outcome.is === 'wrong' ? forgetRefusal(exchange) : [])] });
  }

  #add({ headers, cookies = [] }: Additions): void {
    this.headers = headers ? { ...this.headers, ...headers } : this.headers;
    if (cookies.length > 0) this.cookies = [...(this.cookies ?? []), ...cookies];
  }

  #retryDetails(outcome: LoginOutcome): RetryDetails {
    const { exchange } = this;
    const { flow, usernameField, passwordField, conceal } = this.form;
    const challenge = flow.pages?.challenge;
    const wrong = outcome.is === 'wrong' ? outcome : undefined;
    const isDue = outcome.is === 'refused' ? (outcome.error as RateLimitedError).challenge : wrong?.challengeDue;
    // hCaptcha posts its answer under reCAPTCHA's name as well.
    const isAnswer = (name: string): boolean => !!challenge && (name === challenge.field || name.endsWith('-response'));
    // A page of another site must not choose what the next form holds.
    const typed = headerOf(exchange, 'sec-fetch-site') !== 'cross-site' && {
      username: typeof this.#username === 'string' ? this.#username.toWellFormed() : undefined,
      query: rawQueryOf(exchange.fullTarget, [usernameField, passwordField]),
      ...repeatableForm(exchange, Object.values(flow.loginFields()), isAnswer),
    };
    return {
      ...typed,
      remaining: flow.pages?.showRemaining ? wrong?.remaining : undefined,
      // A refusal does not say whether the next try needs a challenge. If this one did, that is likely.
      challenged: isDue || (!wrong && challenge?.holdsSolution(exchange)),
      concealed: conceal,
    };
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

/** Under `conceal` every failure offers a link, since none may say whether it needs one. */
function concealed(error: LockoutError): Refused {
  return { is: 'refused', error, atLeast: false, linkHelps: true };
}

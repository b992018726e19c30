import type { Request } from 'express';
import { Strategy as LocalStrategy } from 'passport-local';
import type { Verdict } from '../../web/login.js';

/** The fields that passport-local keeps on a strategy. */
export interface LocalFields {
  _usernameField: string;
  _passwordField: string;
  _passReqToCallback?: boolean;
  _verify(...args: unknown[]): unknown;
}

/** Stands in for the strategy while passport-local reads a request, and notes what it would have verified. */
class CredentialsReader {
  username: unknown;
  password: unknown;
  /** passport-local's `info` for missing credentials. */
  missing: unknown;

  constructor(
    readonly _usernameField: string,
    readonly _passwordField: string,
  ) {}

  _verify(username: unknown, password: unknown): void {
    this.username = username;
    this.password = password;
  }

  fail(info: unknown): void {
    this.missing = info;
  }
}

export type LocalCredentials = Readonly<Pick<CredentialsReader, 'username' | 'password' | 'missing'>>;

/** Lets passport-local find the fields, so that what is counted is the very value that verify gets. */
export function readCredentials(strategy: LocalFields, req: Request, options: unknown): LocalCredentials {
  const reader = new CredentialsReader(strategy._usernameField, strategy._passwordField);
  // Its lookup splits the field names anew each time, which is a third of the cost of a refusal. Two plain fields
  // with text in them leave it nothing to decide.
  const username = plainText(req.body, reader._usernameField);
  const password = username && plainText(req.body, reader._passwordField);
  if (password) {
    reader._verify(username, password);
    return reader;
  }
  const { authenticate } = LocalStrategy.prototype;
  try {
    authenticate.call(reader, req, options);
  } catch {
    // Its lookup of `user[name]` throws on {"user": null}.
    authenticate.call(reader, {} as Request, options);
  }
  return reader;
}

function plainText(body: Record<string, unknown> | undefined, field: string): string | undefined {
  const value = body ? body[field] : undefined;
  return typeof value === 'string' && (field === 'username' || field === 'password' || !/[[\]]/.test(field))
    ? value
    : undefined;
}

/** What Passport adds to a strategy for one request. */
export interface Actions {
  success(user: unknown, info?: unknown): void;
  fail(info?: unknown, status?: number): void;
  error(error: unknown): void;
  redirect(url: string, status?: number): void;
  pass(): void;
}

/** Verify answered the request in its own way, which says nothing of the password. */
export class AnsweredByVerify {
  constructor(readonly resume: (actions: Actions) => void) {}
}

/** Puts other actions on a strategy. Object.create would do, but making a new object a prototype is slow. */
class ActionsProxy implements ProxyHandler<LocalFields> {
  constructor(
    private readonly done: (error?: unknown, user?: unknown, info?: unknown, status?: number) => void,
    private readonly threw: (error: unknown) => void,
  ) {}

  get(strategy: LocalFields, name: PropertyKey): unknown {
    const { done, threw } = this;
    const actions: Actions = {
      success: (user, info) => done(null, user, info),
      fail: (info, status) => done(null, false, info, status),
      error: threw,
      redirect: (url, status) => done(new AnsweredByVerify((real) => real.redirect(url, status))),
      pass: () => done(new AnsweredByVerify((real) => real.pass())),
    };
    return Reflect.get(Object.hasOwn(actions, name) ? actions : strategy, name);
  }
}

export function isFailureByDefault(error: unknown): boolean {
  const status = (error as { status?: unknown } | undefined)?.status;
  return typeof status === 'number' && status >= 400 && status < 500 && status !== 408 && status !== 429;
}

/** Runs verify, and rejects for a fault. Only its first answer counts. */
export function runVerify(
  strategy: LocalFields,
  req: Request,
  { username, password }: Pick<LocalCredentials, 'username' | 'password'>,
  isFailure: (error: unknown) => boolean,
): Promise<Verdict> {
  return new Promise((resolve, reject) => {
    let answered = false;
    const done = (error?: unknown, user?: unknown, info?: unknown, status?: number): void => {
      if (answered) return;
      answered = true;
      try {
        if (error && (error instanceof AnsweredByVerify || !isFailure(error))) throw error;
        resolve({ user: !error && user, info, status, error });
      } catch (fault) {
        reject(fault);
      }
    };
    const threw = (error: unknown): void => done(error || new Error('verify threw without giving a reason.'));
    // Verify may answer through `this`, which must not be a way round the count.
    const self = new Proxy(strategy, new ActionsProxy(done, threw));
    const callback = (error?: unknown, user?: unknown, info?: unknown): void => done(error, user, info);
    try {
      const result = strategy._passReqToCallback
        ? strategy._verify.call(self, req, username, password, callback)
        : strategy._verify.call(self, username, password, callback);
      if (result instanceof Promise) result.catch(threw);
    } catch (error) {
      threw(error);
    }
  });
}

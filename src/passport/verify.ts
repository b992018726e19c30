import type { Request } from 'express';
import type { Credentials, LocalFields } from './credentials.js';

/** What Passport adds to a strategy for one request. */
export interface Actions {
  success(user: unknown, info?: unknown): void;
  fail(info?: unknown, status?: number): void;
  error(error: unknown): void;
  redirect(url: string, status?: number): void;
  pass(): void;
}

/** What verify said besides the user. */
export interface VerifyDetails {
  info?: unknown;
  status?: number;
  /** An error that means a wrong password. */
  error?: unknown;
  /** `countFailure` said that it was no wrong password. */
  exempt?: boolean;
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

/** Runs verify as a check: gives the user, or `false`, or rejects with a fault. Only its first answer counts. */
export function runVerify(
  strategy: LocalFields,
  req: Request,
  { username, password }: Credentials,
  isFailure: (error: unknown) => boolean,
  details: VerifyDetails,
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    let answered = false;
    const done = (error?: unknown, user?: unknown, info?: unknown, status?: number): void => {
      if (answered) return;
      answered = true;
      try {
        if (error && (error instanceof AnsweredByVerify || !isFailure(error))) throw error;
        Object.assign(details, { error, info, status });
        resolve(!error && user);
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

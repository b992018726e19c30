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

/** `missing` is passport-local's `info`, if the request lacks one of the others. */
export type LocalCredentials = { readonly username?: unknown; readonly password?: unknown; readonly missing?: unknown };

/** Lets passport-local find the fields, so that what is counted is the very value that verify gets. */
export function readCredentials(strategy: LocalFields, req: Request, options: unknown): LocalCredentials {
  const { _usernameField, _passwordField } = strategy;
  // Its lookup splits the field names anew each time, which is a third of the cost of a refusal. Two plain fields
  // with text in them leave it nothing to decide.
  const username = plainText(req.body, _usernameField);
  const password = username && plainText(req.body, _passwordField);
  if (password) return { username, password };
  const found = {};
  const standIn = {
    _usernameField,
    _passwordField,
    _verify: (username: unknown, password: unknown) => Object.assign(found, { username, password }),
    fail: (missing: unknown) => Object.assign(found, { missing }),
  };
  const { authenticate } = LocalStrategy.prototype;
  try {
    authenticate.call(standIn, req, options);
  } catch {
    // Its lookup of `user[name]` throws on {"user": null}.
    authenticate.call(standIn, {} as Request, options);
  }
  return found;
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

/** Runs verify, and rejects for a fault. Only its first answer counts. */
export function runVerify(
  strategy: LocalFields,
  req: Request,
  { username, password }: LocalCredentials,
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
    const actions: Actions = {
      success: (user, info) => done(null, user, info),
      fail: (info, status) => done(null, false, info, status),
      error: threw,
      redirect: (url, status) => done(new AnsweredByVerify((real) => real.redirect(url, status))),
      pass: () => done(new AnsweredByVerify((real) => real.pass())),
    };
    const self = new Proxy(strategy, {
      get: (_, name) => Reflect.get(Object.hasOwn(actions, name) ? actions : strategy, name),
    });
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

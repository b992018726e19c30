import type { Request } from 'express';
import { Strategy as LocalStrategy } from 'passport-local';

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

export type Credentials = Readonly<Pick<CredentialsReader, 'username' | 'password' | 'missing'>>;

/** Lets passport-local find the fields, so that what is counted is the very value that verify gets. */
export function readCredentials(strategy: LocalFields, req: Request, options: unknown): Credentials {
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

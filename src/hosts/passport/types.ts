import type { Request } from 'express';
import type { Strategy as LocalStrategy } from 'passport-local';
import type { LockoutError } from '../../errors.js';
import type { Lockout, LockoutSetup } from '../../lockout/types.js';

// The names that begin with "I" are those of @types/passport-local, so that its users change nothing but the import.

export interface IVerifyOptions {
  message: string;
}

type Done = (error: unknown, user?: Express.User | false | null, info?: IVerifyOptions) => void;

export type VerifyFunction = (username: string, password: string, done: Done) => void;
export type VerifyFunctionWithRequest = (req: Request, username: string, password: string, done: Done) => void;

interface CommonOptions {
  usernameField?: string | undefined;
  passwordField?: string | undefined;
  session?: boolean | undefined;
  /** A lockout, or options for one. Left out: the defaults. */
  lockout?: Lockout | LockoutSetup;
  /** Attempts for which this is, or gives, `false` skip counting and timed locks. A disabled account stays out. */
  rateLimited?: boolean | ((req: Request) => boolean);
  /** Which errors from verify are wrong passwords. Default: a 4xx `status` other than 408 and 429. */
  isFailure?(error: unknown): boolean;
  /** Report refusals through `error`, not `fail`: for NestJS guards, and to stop a chain of strategies. */
  throwOnLockout?: boolean;
  /** Refusals and wrong passwords all get one fixed message and status, with no `Retry-After`. */
  conceal?: boolean;
  /** The name to count and to give to `accounts`, such as `acme/admin` where tenants share names. */
  nameOf?(req: Request, username: string): string;
  /** Gets verify's `info`, or its error. `false`: this failure is no wrong password, and passes on uncounted. */
  countFailure?(info: unknown): boolean;
  /** What Passport gets as `info` for a refusal. Default: the error itself. */
  refusalInfo?(error: LockoutError): unknown;
  /** Without `accounts`: the name of the user that verify returned, to check for a ban. Default: `user.username`. */
  usernameOf?(user: Express.User): string;
  /** For a challenge in your own form. Called at most once, and only when one is due. Only `true` passes. */
  challengePassed?(req: Request): boolean | Promise<boolean>;
}

export interface IStrategyOptions extends CommonOptions {
  passReqToCallback?: false | undefined;
}

export interface IStrategyOptionsWithRequest extends CommonOptions {
  passReqToCallback: true;
}

export interface StrategyInstance extends LocalStrategy {
  readonly lockout: Lockout;
}

export interface StrategyConstructor {
  new (options: IStrategyOptionsWithRequest, verify: VerifyFunctionWithRequest): StrategyInstance;
  new (options: IStrategyOptions, verify: VerifyFunction): StrategyInstance;
  new (verify: VerifyFunction): StrategyInstance;
  readonly prototype: StrategyInstance;
}

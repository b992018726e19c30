import type { ServerResponse } from 'node:http';
import { lockoutInternals } from '../lockout/internals.js';
import type { Lockout } from '../lockout/types.js';

/** What the pages and the Strategies of one lockout tell each other, so that the application need not wire them. */
export interface PageHooks {
  /** `false` if the request holds no solution. Otherwise a function that spends it, and gives whether it was good. */
  challengePassed?(req: object): false | (() => Promise<boolean>);
  showRemaining?: boolean;
  /** Called before a redirect to the failure page, to leave it what it needs to show the form again. */
  prepareRetry?(req: object, res: ServerResponse, remaining: number | undefined): void;
  /** Those of each Strategy. */
  readonly loginFields: { usernameField: string; passwordField: string }[];
}

// Registered, so that it is found even where two copies of the package are loaded.
const HOOKS = Symbol.for('passport-lockout.pageHooks');

export function pageHooksOf(lockout: Lockout): PageHooks {
  const holder = lockoutInternals(lockout) as { [HOOKS]?: PageHooks };
  holder[HOOKS] ??= { loginFields: [] };
  return holder[HOOKS];
}

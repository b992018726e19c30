import type { ServerResponse } from 'node:http';
import { responseOf } from '../http/response.js';
import type { LockoutInternals } from '../lockout/internals.js';
import { userOf } from './user.js';

const COUNTED_BY = Symbol('counted by');

/** Call when a wrong answer was counted. Warns if the request is counted again, or logs in by another strategy. */
export function watchForChain(req: object, { events }: LockoutInternals): void {
  if (events.hasWarned('CHAINED_STRATEGIES')) return;
  const warn = (): void =>
    events.warn(
      'CHAINED_STRATEGIES',
      'A request that was counted as a wrong password went on to another strategy, so right logins count as ' +
        'failures, or typos count twice. See "Several back ends in one verify" in docs/recipes.md.',
    );
  const marked = req as { [COUNTED_BY]?: unknown };
  if (marked[COUNTED_BY] === events) warn();
  marked[COUNTED_BY] = events;
  const before = userOf(req);
  (responseOf(req) as Partial<ServerResponse> | undefined)?.once?.('finish', () => {
    if (userOf(req) && userOf(req) !== before) warn();
  });
}

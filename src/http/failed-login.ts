import type { IncomingMessage } from 'node:http';

// Registered, so that the mark is seen even where two copies of the package are loaded.
const MARKS = Symbol.for('passport-lockout.failure-marks');
const WATCHERS = Symbol.for('passport-lockout.watchers');

/** What a firewall leaves on a request. A client that hangs up closes its response before its login has failed. */
export interface Watcher {
  onFailed(): void;
}

/** Whether the failure still holds, once the request has ended. */
type Mark = () => boolean;

type Marked = { [MARKS]?: Mark[]; [WATCHERS]?: Watcher[]; raw?: Marked; req?: Marked; rawHeaders?: object };

/** Express gives each request a shape of its own, so adding to one copies that shape. Adding to its array does not. */
function carrierOf(req: Marked): Marked {
  return Reflect.get(req, 'rawHeaders') ?? req;
}

/** Tells every firewall that this request was a failure, whatever status it ends with. */
export function markFailed(req: object): void {
  addMark(req, () => true);
}

/** The same for one strategy's failure, which a later strategy of the chain may make good. */
export function markLoginFailed(req: object, hadCredentials: boolean): void {
  const request = req as { _userProperty?: string } & Record<string, unknown>;
  const user = (): unknown => request[request._userProperty ?? 'user'];
  // The user of a session does not excuse a wrong password, or anyone with an account could guess uncounted.
  const before = user();
  addMark(req, () => !user() || (hadCredentials && user() === before));
}

export function isMarkedFailed(req: IncomingMessage): boolean {
  return (req as Marked)[MARKS]?.some((holds) => holds()) ?? false;
}

/** Fastify and Koa hand Passport a wrapper, while middleware sees the node:http request inside it. */
export function rawRequestOf(req: object): object {
  return (req as Marked).raw ?? (req as Marked).req ?? req;
}

function addMark(req: object, mark: Mark): void {
  const inner: Marked = rawRequestOf(req);
  inner[MARKS] = [...(inner[MARKS] ?? []), mark];
  for (const watcher of carrierOf(inner)[WATCHERS] ?? []) watcher.onFailed();
}

/** The list itself, to add to. */
export function watchersOf(req: IncomingMessage): Watcher[] {
  const marked = carrierOf(req as Marked);
  const watchers = marked[WATCHERS] ?? [];
  if (watchers.length === 0) marked[WATCHERS] = watchers;
  return watchers;
}

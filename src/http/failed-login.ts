import type { IncomingMessage } from 'node:http';

// Registered, so that the mark is seen even where two copies of the package are loaded.
const MARKS = Symbol.for('passport-lockout.failure-marks');
const WATCHERS = Symbol.for('passport-lockout.watchers');

/** What a firewall leaves on a request. A client that hangs up closes its response before its login has failed. */
export interface Watcher {
  onFailed(): void;
}

type Login = { _userProperty?: string; user?: unknown } & Record<string, unknown>;

/**
 * A failure. One with `login` no longer holds once that request has a user other than `before`. These are plain data,
 * since closures made a refusal a third slower.
 */
type Mark = { readonly login: Login | undefined; readonly before: unknown; readonly earlier: Mark | undefined };

type Marked = { [MARKS]?: Mark; [WATCHERS]?: Watcher[]; raw?: Marked; req?: Marked; rawHeaders?: object };

/** Express gives each request a shape of its own, so adding to one copies that shape. Adding to its array does not. */
function carrierOf(req: Marked): Marked {
  return req.rawHeaders ?? req;
}

/** Tells every firewall that this request was a failure, whatever status it ends with. */
export function markFailed(req: object): void {
  addMark(req, undefined, undefined);
}

/** The same for one strategy's failure, which a later strategy of the chain may make good. */
export function markLoginFailed(req: object, hadCredentials: boolean): void {
  // The user of a session does not excuse a wrong password, or anyone with an account could guess uncounted.
  addMark(req, req as Login, hadCredentials ? userOf(req as Login) : undefined);
}

export function isMarkedFailed(req: IncomingMessage): boolean {
  for (let mark = (req as Marked)[MARKS]; mark; mark = mark.earlier) {
    const user = mark.login && userOf(mark.login);
    if (!user || user === mark.before) return true;
  }
  return false;
}

function userOf(login: Login): unknown {
  return login._userProperty === undefined ? login.user : login[login._userProperty];
}

/** Fastify and Koa hand Passport a wrapper, while middleware sees the node:http request inside it. */
export function rawRequestOf(req: object): object {
  return (req as Marked).raw ?? (req as Marked).req ?? req;
}

function addMark(req: object, login: Login | undefined, before: unknown): void {
  const inner: Marked = rawRequestOf(req);
  inner[MARKS] = { login, before, earlier: inner[MARKS] };
  const watchers = carrierOf(inner)[WATCHERS];
  if (watchers) for (const watcher of watchers) watcher.onFailed();
}

/** The list itself, to add to. */
export function watchersOf(req: IncomingMessage): Watcher[] {
  const marked = carrierOf(req as Marked);
  const watchers = marked[WATCHERS] ?? [];
  if (watchers.length === 0) marked[WATCHERS] = watchers;
  return watchers;
}

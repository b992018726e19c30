/** A firewall that waits to see how a request ends. A client that hangs up closes its response before its login fails. */
export interface Watcher {
  onFailed(): void;
}

// Registered, so that it is found even where two copies of the package are loaded.
const OUTCOME = Symbol.for('passport-lockout.outcome');

type Carrier = { [OUTCOME]?: RequestOutcome; raw?: Carrier; req?: Carrier; rawHeaders?: Carrier };
type PassportRequest = { _userProperty?: string; _passport?: { instance?: { _userProperty?: string } } };

/** What has come of one request so far. It is all that this package leaves on a request. */
export class RequestOutcome<Login = unknown> {
  login: Login | undefined;
  watchers: Watcher[] | undefined;
  private failedForGood = false;
  /** The request that a strategy failed, and the user that does not make that good. */
  private failedLogin: object | undefined;
  private userBefore: unknown;

  /** Whether firewalls count it as a failure, whatever status it ends with. */
  get failed(): boolean {
    if (this.failedForGood || !this.failedLogin) return this.failedForGood;
    const user = userOf(this.failedLogin);
    return !user || user === this.userBefore;
  }

  fail(): void {
    this.failedForGood = true;
    this.tellWatchers();
  }

  /** The same for one strategy's failure, which a later strategy of the chain may make good. */
  failLogin(req: object, hadCredentials: boolean): void {
    this.failedLogin = req;
    // The user of a session does not excuse a wrong password, or anyone with an account could guess uncounted.
    if (hadCredentials) this.userBefore = userOf(req);
    this.tellWatchers();
  }

  private tellWatchers(): void {
    if (this.watchers) for (const watcher of this.watchers) watcher.onFailed();
  }
}

export function outcomeOf(req: object): RequestOutcome {
  // Fastify and Koa hand Passport a wrapper, while middleware sees the node:http request inside it.
  const inner = (req as Carrier).raw ?? (req as Carrier).req ?? (req as Carrier);
  // Express gives each request a shape of its own, so adding to one copies that shape. Adding to its array does not.
  const carrier = (req as Carrier).rawHeaders ?? inner.rawHeaders ?? inner;
  carrier[OUTCOME] ??= new RequestOutcome();
  return carrier[OUTCOME];
}

/** Where Passport keeps the user on this request. Before 0.5, only its instance knew. */
export function userPropertyOf(req: object): string {
  const { _userProperty, _passport } = req as PassportRequest;
  return _userProperty ?? _passport?.instance?._userProperty ?? 'user';
}

export function userOf(req: object): unknown {
  return (req as Record<string, unknown>)[userPropertyOf(req)];
}

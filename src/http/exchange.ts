import Negotiator from 'negotiator';

/** A request as the web layer sees it, whatever the framework. `Login` is what a login on it came to. */
export interface Exchange<Login = unknown> {
  /** The host's own request, for the application's callbacks. The web layer never looks inside it. */
  readonly req: object;
  readonly method: string;
  /** The path and the query, below where the handler is mounted. */
  readonly target: string;
  /** The same as the client sent it. */
  readonly fullTarget: string;
  /** What the host says it has cut from the front of `target`. */
  readonly mountPath: string | undefined;
  /** By their names in lower case. */
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  /** The client's, as written. `'unknown'` if it had one that is lost. */
  readonly address: string | undefined;
  /** Whether the client used HTTPS, as far as the host can tell. */
  readonly secure: boolean;
  /** The origin that the client asked for, as far as the host can tell. */
  readonly origin: string | undefined;
  /** The body's fields, if they have been parsed. */
  readonly body: Readonly<Record<string, unknown>> | undefined;
  /** What templates get as `locals`. */
  readonly locals: object;
  login: Login | undefined;
  /**
   * What the application's parser made of the body or, if none has read it, its bytes. Rejects with `BAD_INPUT` if it
   * is cut short, or as soon as it passes `maxBytes`.
   */
  readBody(maxBytes: number): Promise<unknown>;
  /** That of the application's CSRF middleware. Asking may start a session. */
  csrfToken(): unknown;
  /** The nonce that the application's own Content-Security-Policy asks of scripts in this response. */
  cspNonce(): string | undefined;
}

export function headerOf({ headers }: Exchange, name: string): string | undefined {
  const value = headers[name];
  return Array.isArray(value) ? value.join(', ') : value;
}

/** Read here, since the application's query parser may be off, or may build objects. */
export function queryOf(target: string): URLSearchParams {
  return new URLSearchParams(/\?.*/s.exec(target)?.[0]);
}

/** The query as it was written, without the `?` and without these names. */
export function rawQueryOf(target: string, without: readonly string[]): string {
  const pairs = /\?([^#]*)/s.exec(target)?.[1]?.split('&') ?? [];
  return pairs.filter((pair) => pair && !without.some((name) => new URLSearchParams(pair).has(name))).join('&');
}

/** What the client would rather have. `'any'` takes HTML without naming it, and the last two take neither. */
export function formatOf(exchange: Exchange): 'html' | 'json' | 'any' | 'other json' | 'other' {
  const accept = headerOf(exchange, 'accept') || '*/*';
  const offers = ['text/html', 'application/json', 'application/problem+json'];
  const best = new Negotiator({ headers: { accept } }).mediaType(offers);
  if (best === 'text/html') return /text\/html/i.test(accept) ? 'html' : 'any';
  if (best) return 'json';
  return accept.includes('json') ? 'other json' : 'other';
}

/** Whether a browser sent this for a page of another origin, and not an `allowed` one. Other clients carry no victim's cookies. */
export function isCrossSite(exchange: Exchange, allowed: readonly string[]): boolean {
  const origin = headerOf(exchange, 'origin');
  if (origin !== undefined && allowed.includes(origin)) return false;
  const site = headerOf(exchange, 'sec-fetch-site');
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  return origin !== undefined && URL.parse(origin)?.host !== (headerOf(exchange, 'host') ?? '');
}

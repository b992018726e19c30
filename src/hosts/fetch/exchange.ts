import { cutShort, tooLarge } from '../../http/body.js';
import { formatCookie } from '../../http/cookies.js';
import type { Exchange } from '../../http/exchange.js';
import { type Additions, locationOf, type Reply } from '../../http/reply.js';
import { badOption } from '../../options/check.js';

/** What a `Request` cannot tell. */
export interface FetchContext {
  /** The client's address. */
  ip?: string | null | undefined;
  /** The body, where your framework has read it already: an object, `FormData`, `URLSearchParams` or text. */
  body?: unknown;
}

/** What is the same for every request of one host. `https`: the site is served so, whatever a proxy passes on. */
export type FetchSite = { readonly basePath: string; readonly https: boolean };

/** A `Request` as an Exchange. It reads a copy of the body, so that the host can still read its own. */
export class FetchExchange<Login = unknown> implements Exchange<Login> {
  readonly method: string;
  readonly target: string;
  readonly fullTarget: string;
  /** `undefined` for a request that is not under `basePath`. */
  readonly mountPath: string | undefined;
  readonly headers: Record<string, string>;
  readonly address: string | undefined;
  readonly secure: boolean;
  readonly origin: string;
  readonly locals = {};
  /** Set by whoever has parsed it. */
  body: Record<string, unknown> | undefined;
  login: Login | undefined;
  readonly #given: unknown;
  #reading: Promise<unknown> | undefined;

  constructor(
    readonly req: Request,
    { ip, body }: FetchContext,
    { basePath, https }: FetchSite,
  ) {
    if (typeof req?.url !== 'string' || typeof req.headers?.get !== 'function') {
      throw badOption('The first argument', 'a Fetch Request (in Hono, that is c.req.raw)', req);
    }
    if (ip !== undefined && ip !== null && typeof ip !== 'string') throw badOption('ip', 'an address, as text', ip);
    const url = new URL(req.url);
    this.method = req.method;
    this.fullTarget = url.pathname + url.search;
    this.mountPath = `${url.pathname}/`.startsWith(`${basePath}/`) ? basePath : undefined;
    this.target = this.fullTarget.slice(this.mountPath?.length);
    this.headers = { host: url.host, ...Object.fromEntries(req.headers) };
    this.address = ip || undefined;
    this.secure = https || url.protocol === 'https:';
    this.origin = url.origin;
    this.#given = body;
  }

  readBody(maxBytes: number): Promise<unknown> {
    const given = this.#given;
    if (given === undefined) this.#reading ??= readBytes(this.req, maxBytes);
    else this.#reading ??= isIterable(given) ? fieldsOf(given) : Promise.resolve(given);
    return this.#reading;
  }

  csrfToken(): undefined {}

  cspNonce(): undefined {}

  headersOf({ headers, cookies = [] }: Additions): Headers {
    const all = new Headers(headers);
    for (const line of new Set(cookies.map((cookie) => formatCookie(this, cookie)))) all.append('Set-Cookie', line);
    return all;
  }

  responseOf(reply: Reply): Response {
    const { status, body, redirect } = reply;
    const headers = this.headersOf(reply);
    if (redirect !== undefined) headers.set('Location', locationOf(redirect));
    return new Response((this.method !== 'HEAD' && body) || null, { status, headers });
  }
}

/** `name` is the option's, for the error. Gives the path without its last slash. */
export function checkBasePath(name: string, path: unknown = ''): string {
  if (typeof path === 'string' && /^(\/[\w.~%@:-]+)*\/?$/.test(path)) return path.replace(/\/$/, '');
  throw badOption(name, 'a path, such as "/auth"', path);
}

/** As `FormData` and `URLSearchParams` are, of whichever class. */
function isIterable(body: unknown): body is Iterable<[string, unknown]> {
  return typeof (body as FormData | null)?.getAll === 'function';
}

/** As a body parser gives them: a repeated field is a list, and a file is its bytes. */
async function fieldsOf(form: Iterable<[string, unknown]>): Promise<Record<string, unknown>> {
  const fields = new Map<string, unknown[]>();
  for (const [name, value] of form) {
    const values = fields.get(name) ?? [];
    values.push(typeof value === 'string' ? value : Buffer.from(await (value as Blob).arrayBuffer()));
    fields.set(name, values);
  }
  return Object.fromEntries([...fields].map(([name, values]) => [name, values.length > 1 ? values : values[0]]));
}

async function readBytes(request: Request, maxBytes: number): Promise<Buffer> {
  if (request.bodyUsed) throw new TypeError("The request's body has been read already. Pass it as { ip, body }.");
  if (Number(request.headers.get('content-length')) > maxBytes) throw tooLarge(maxBytes);
  const reader = request.clone().body?.getReader();
  const chunks: Uint8Array[] = [];
  for (let size = 0; reader; ) {
    const { value } = await reader.read().catch(() => Promise.reject(cutShort()));
    if (!value) break;
    size += value.length;
    // Not cancelled: that would wait for the host's own copy.
    if (size > maxBytes) throw tooLarge(maxBytes);
    chunks.push(value);
  }
  return Buffer.concat(chunks);
}

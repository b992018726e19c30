import type { IncomingMessage, ServerResponse } from 'node:http';
import { finished } from 'node:stream';
import { cutShort, tooLarge } from '../../http/body.js';
import { formatCookie } from '../../http/cookies.js';
import type { Exchange } from '../../http/exchange.js';
import { type Additions, locationOf, type Reply } from '../../http/reply.js';
import { clientAddress, lostItsAddress, type ProxySettings } from './client-address.js';
import { outcomeOf, type RequestOutcome } from './outcome.js';

/** What frameworks add to Node's request, or have on their wrapper of it. Requests made up in tests may have none of it. */
type Request = IncomingMessage & {
  originalUrl?: string;
  baseUrl?: string;
  body?: Record<string, unknown>;
  secure?: boolean;
  protocol?: string;
  app?: { settings?: ProxySettings };
  csrfToken?: unknown;
  socket?: { encrypted?: boolean; _httpMessage?: HeaderSink & { req?: object } };
  res?: HeaderSink | { raw: HeaderSink; header(name: string, value: string): unknown };
  ctx?: { res?: HeaderSink };
  raw?: object;
};

/** What is needed of a response that the application goes on to write. */
interface HeaderSink {
  headersSent?: boolean;
  setHeader(name: string, value: string | string[]): unknown;
  getHeader?(name: string): unknown;
  once?(event: 'finish', listener: () => void): unknown;
}

type Response = ServerResponse & { locals?: object; redirect?(url: string): void };

/** A request of Node's, Express's, Fastify's or Koa's as an Exchange. It reads the request only when asked. */
export class NodeExchange<Login = unknown> implements Exchange<Login> {
  readonly req: Request;
  private reading: Promise<unknown> | undefined;

  /** Passport hands a strategy no response. Such an exchange can add to one, but not `send`. */
  constructor(
    req: object,
    private readonly res?: Response,
  ) {
    this.req = req as Request;
  }

  get method(): string {
    return this.req.method ?? '';
  }

  get target(): string {
    return this.req.url ?? '';
  }

  get fullTarget(): string {
    return this.req.originalUrl ?? this.target;
  }

  get mountPath(): string | undefined {
    return this.req.baseUrl;
  }

  get headers(): Exchange['headers'] {
    return this.req.headers ?? {};
  }

  get address(): string | undefined {
    // Hanging up must not be a way round perAddress, so all who do share one budget.
    return clientAddress(this.req) ?? (lostItsAddress(this.req) ? 'unknown' : undefined);
  }

  get secure(): boolean {
    const { secure, protocol, socket } = this.req;
    return Boolean(secure || protocol === 'https' || socket?.encrypted);
  }

  /** Only a framework knows which proxies to believe, so without one this is what the connection itself shows. */
  get origin(): string | undefined {
    const { headers, socket, app, protocol = this.secure ? 'https' : 'http' } = this.req;
    // Express 4 has no `req.host` with the port in it.
    const trusted = app?.settings?.['trust proxy fn']?.(socket.remoteAddress as string, 0);
    const [forwarded = ''] = trusted ? String(headers['x-forwarded-host'] ?? '').split(',') : [];
    const url = `${protocol}://${forwarded.trim() || headers.host || headers[':authority']}`;
    return /^https?:/.test(url) ? URL.parse(url)?.origin : undefined;
  }

  get body(): Exchange['body'] {
    return this.req.body;
  }

  get locals(): object {
    return (this.response as Response | undefined)?.locals ?? {};
  }

  /** Shared by all the middleware that this request passes. */
  get outcome(): RequestOutcome<Login> {
    return outcomeOf(this.req) as RequestOutcome<Login>;
  }

  get login(): Login | undefined {
    return this.outcome.login;
  }

  set login(login: Login | undefined) {
    this.outcome.login = login;
  }

  /** `undefined` if the request has no link to it. */
  get response(): HeaderSink | undefined {
    if (this.res) return this.res;
    const { res, ctx, raw, socket } = this.req;
    // koa-passport's `res` is a stand-in that would overwrite other cookies.
    if (ctx?.res) return ctx.res;
    if (res && 'setHeader' in res) return res;
    if (res && 'raw' in res) return { setHeader: (name, value) => res.header(name, String(value)) };
    // Fastify's request has no link to its reply, but the socket knows the response that it is sending.
    const sending = socket?._httpMessage;
    return sending?.req === (raw ?? this.req) ? sending : undefined;
  }

  readBody(maxBytes: number): Promise<unknown> {
    // Express 4's parsers set `body` to {} even for a type that they leave unread, so ask the stream.
    this.reading ??= this.req.readableEnded ? Promise.resolve(this.req.body) : readBytes(this.req, maxBytes);
    return this.reading;
  }

  csrfToken(): unknown {
    const { csrfToken } = this.req;
    return typeof csrfToken === 'function' ? csrfToken.call(this.req) : undefined;
  }

  cspNonce(): string | undefined {
    const policy = String(this.response?.getHeader?.('Content-Security-Policy'));
    return /(?:script|default)-src[^;]*'nonce-([\w+/=-]+)'/.exec(policy)?.[1];
  }

  /** Puts headers and cookies on the response, unless it is too late for that. */
  add({ headers, cookies }: Additions): void {
    const res = this.response;
    if (!res || res.headersSent) return;
    for (const name in headers) {
      const value = headers[name] as string;
      res.setHeader(name, name === 'Vary' ? widenVary(String(res.getHeader?.(name) ?? ''), value) : value);
    }
    for (const cookie of cookies ?? []) {
      const others = res.getHeader?.('Set-Cookie') as string | string[] | undefined;
      const line = formatCookie(this, cookie);
      if (![others].flat().includes(line))
        res.setHeader('Set-Cookie', others === undefined ? line : [others, line].flat());
    }
  }

  send(reply: Reply): void {
    const { status, body, redirect } = reply;
    const res = this.res as Response;
    if (res.headersSent) return void res.end();
    this.add(reply);
    // Through Express's own method where there is one, since applications replace it, and rely on its `'back'`.
    if (redirect !== undefined && res.redirect) return void res.redirect(redirect);
    if (redirect !== undefined) res.setHeader('Location', locationOf(redirect));
    if (body) res.setHeader('Content-Length', Buffer.byteLength(body));
    res.statusCode = status;
    res.end(body ?? '');
  }
}

function widenVary(vary: string, added: string): string {
  const names = vary.toLowerCase().split(/\s*,\s*/);
  const missing = added.split(', ').filter((name) => !names.includes(name.toLowerCase()) && !names.includes('*'));
  return [vary, ...missing].filter(Boolean).join(', ');
}

/** Past `maxBytes`, the rest is read and thrown away. */
function readBytes(req: IncomingMessage, maxBytes: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let bytesLeft = Number(req.headers['content-length']) > maxBytes ? -1 : maxBytes;
    if (bytesLeft < 0) reject(tooLarge(maxBytes));
    req.on('data', (chunk: Buffer | string) => {
      if (bytesLeft < 0) return;
      bytesLeft -= chunk.length;
      if (bytesLeft < 0) reject(tooLarge(maxBytes));
      else chunks.push(Buffer.from(chunk));
    });
    finished(req.resume(), (error) => {
      if (error) reject(cutShort());
      else if (bytesLeft >= 0) resolve(Buffer.concat(chunks));
    });
  });
}

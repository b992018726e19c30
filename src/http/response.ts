import type { ServerResponse } from 'node:http';

/** What is needed of a response. Requests made up in tests may have none, or only `setHeader`. */
export interface HeaderSink {
  headersSent?: boolean;
  setHeader(name: string, value: string | string[]): unknown;
  getHeader?(name: string): unknown;
}

type FastifyReply = { raw: HeaderSink; header(name: string, value: string): unknown };
type Wrapper = {
  res?: HeaderSink | FastifyReply;
  ctx?: { res?: HeaderSink };
  raw?: object;
  socket?: { _httpMessage?: HeaderSink & { req?: object } } | null;
};

/** The response to a request, which Passport does not hand to a strategy. */
export function responseOf(req: object): HeaderSink | undefined {
  const { res, ctx, raw, socket } = req as Wrapper;
  // koa-passport's `res` is a stand-in that would overwrite other cookies.
  if (ctx?.res) return ctx.res;
  if (res && 'setHeader' in res) return res;
  if (res && 'raw' in res) return { setHeader: (name, value) => res.header(name, String(value)) };
  // Fastify's request has no link to its reply, but the socket knows the response that it is sending.
  const sending = socket?._httpMessage;
  return sending?.req === (raw ?? req) ? sending : undefined;
}

export function setHeader(res: HeaderSink | undefined, name: string, value: string): void {
  if (res && !res.headersSent) res.setHeader(name, value);
}

/** Through Express's own method where there is one, since applications replace it, and rely on its `'back'`. */
export function redirect(res: ServerResponse & { redirect?(url: string): void }, url: string): void {
  if (res.redirect) res.redirect(url);
  else res.writeHead(302, { Location: url.toWellFormed().replace(/[^!-~]+/g, encodeURI) }).end();
}

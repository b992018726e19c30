import type { ServerResponse } from 'node:http';
import { isMarkedFailed } from '../../http/failed-login.js';
import type { Request } from '../request/facts.js';

/** The status line and headers as they were sent. It is the only record of those that were given to `writeHead`. */
function sentHead(res: ServerResponse): string {
  return (res as { _header?: string | null })._header ?? '';
}

/** The status that was sent, or 0. Under @fastify/express, `headersSent` is false of Fastify's own replies. */
export function sentStatus(res: ServerResponse): number {
  return res.headersSent || sentHead(res) ? res.statusCode : 0;
}

export function isFailure(req: Request, res: ServerResponse, failureStatuses: readonly number[]): boolean {
  const status = sentStatus(res);
  if (isMarkedFailed(req)) return true;
  return failureStatuses.includes(status) && !(status === 401 && asksForCredentials(req, res));
}

/** Clients of HTTP Basic and Digest first ask without credentials, and send them once they are told to. */
function asksForCredentials(req: Request, res: ServerResponse): boolean {
  if (req.headers.authorization || (req.body as { password?: unknown } | undefined)?.password) return false;
  return res.hasHeader('www-authenticate') || /^www-authenticate:/im.test(sentHead(res));
}

/** A connection that the server itself cut, after an error or a timeout, is not the client's doing. */
export function clientLeftEarly({ socket, httpVersionMajor, aborted }: Request, res: ServerResponse): boolean {
  if (httpVersionMajor === 2) return aborted;
  if (res.writableFinished) return false;
  const code = (socket?.errored as NodeJS.ErrnoException | null | undefined)?.code;
  return socket?.readableEnded || (!res.errored && (code === 'ECONNRESET' || code === 'EPIPE'));
}

import type { IncomingMessage, ServerResponse } from 'node:http';
import { finished } from 'node:stream/promises';
import type { Request, RequestHandler } from 'express';
import type { Firewall } from '../../firewall/types.js';
import { textReply } from '../../http/reply.js';
import type { Lockout } from '../../lockout/types.js';
import { AdminConsole } from '../../web/console/console.js';
import { NodeExchange } from '../node/exchange.js';

type Verdict = string | false | 0 | null | undefined;

export interface AdminOptions {
  /** May be left out where there is only a firewall. */
  lockout?: Lockout;
  firewall?: Firewall;
  /** Where someone who is refused can log in. Default: that of `lockoutPages`, or `login` at the site's root. */
  loginUrl?: string;
  /** Runs before every request. Gives the administrator's name, for the audit log, or a falsy value to refuse. */
  authorize(req: Request): Verdict | Promise<Verdict>;
}

/** For Fastify, Koa and `node:http`. */
export interface HttpAdminOptions extends Omit<AdminOptions, 'authorize'> {
  /** The path to serve the console at, such as `/admin`. Other requests pass on. */
  basePath: string;
  authorize(req: IncomingMessage): Verdict | Promise<Verdict>;
}

type AdminMiddleware = (req: IncomingMessage, res: ServerResponse, next?: (error?: unknown) => void) => void;

/** The web console and, under `api/`, its JSON API, as Connect-style middleware or a `node:http` listener. */
export function createAdmin(options: HttpAdminOptions): AdminMiddleware;
/** The web console and, under `api/`, its JSON API. Mount it at any path: `app.use('/admin', createAdmin(…))`. */
export function createAdmin(options: AdminOptions): RequestHandler;
export function createAdmin(options: Omit<HttpAdminOptions, 'basePath'> & { basePath?: string }): AdminMiddleware {
  const admin = new AdminConsole('createAdmin', options);

  // koa-connect counts the parameters, so the third can have no default.
  return (req, res, given) => {
    const exchange = new NodeExchange(req, res);
    const next = given ?? ((error) => finish(exchange, res, error));
    const replying = admin.serve(exchange, () => ({ user: (req as { user?: unknown }).user, client: req }));
    if (!replying) return next();
    replying
      .then(async (reply) => {
        // A browser that is still sending would not show the answer.
        if (reply.status === 413) await finished(req).catch(() => {});
        exchange.send(reply);
      })
      // Express takes a thrown `undefined` or 'route' for leave to go on.
      .catch((cause) => next(cause instanceof Object ? cause : new Error('authorize failed.', { cause })));
  };
}

/** In place of `next`, where the console is a server's only listener. */
function finish(exchange: NodeExchange, res: ServerResponse, error: unknown): void {
  if (error) console.error(error);
  if (res.headersSent) res.destroy();
  else exchange.send(error ? textReply(500, 'Internal Server Error\n') : textReply(404, 'Not Found\n'));
}

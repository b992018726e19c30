import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Request, RequestHandler } from 'express';
import { LockoutError } from '../../errors.js';
import type { Firewall } from '../../firewall/types.js';
import type { Lockout } from '../../lockout/types.js';
import { badOption, checkKeys } from '../../options/check.js';
import { Services } from '../operations/services.js';
import { API, sendProblem, serveApi } from './api.js';
import { type Location, locate } from './mount.js';
import { ConsolePages } from './pages.js';
import { problemOf } from './problem.js';
import { send } from './request.js';

type Verdict = string | false | 0 | null | undefined;

export interface AdminOptions {
  /** May be left out where there is only a firewall. */
  lockout?: Lockout;
  firewall?: Firewall;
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
  checkKeys('createAdmin', options, ['lockout', 'firewall', 'authorize', 'basePath']);
  const { authorize, basePath } = options;
  if (typeof authorize !== 'function') {
    const expected = "a function that takes the request and gives the administrator's name, or a falsy value";
    throw badOption('createAdmin: authorize', expected, authorize);
  }
  if (basePath !== undefined && !(typeof basePath === 'string' && /^(\/[\w.~%@+-]+)*\/?$/.test(basePath))) {
    throw badOption('createAdmin: basePath', 'a plain path, such as "/admin"', basePath);
  }
  const services = new Services('createAdmin', options);
  const pages = new ConsolePages(services);

  async function serve(req: IncomingMessage, res: ServerResponse, { base, route }: Location): Promise<void> {
    const isApi = API.test(route);
    res.setHeader('X-Frame-Options', 'DENY');
    let by: string | undefined;
    try {
      by = administrator(await authorize(req));
      const caller = {
        user: (req as { user?: unknown }).user,
        address: () => services.firewallInternals.addressOf(req),
      };
      const request = { services, by, caller, base, route: route.replace(API, ''), req, res };
      await (isApi ? serveApi(request) : pages.serve(request));
    } catch (error) {
      const problem = problemOf(error);
      if (!problem || res.headersSent) throw error;
      if (isApi) sendProblem(res, problem);
      else pages.sendProblem({ by, base, req, res }, problem);
    }
  }

  // koa-connect counts the parameters, so the third can have no default.
  return (req, res, given) => {
    const next = given ?? ((error) => finish(res, error));
    const location = locate(req, basePath);
    if (!location) return next();
    // Express takes a thrown `undefined` or 'route' for leave to go on.
    serve(req, res, location).catch((cause) =>
      next(cause instanceof Object ? cause : new Error('authorize failed.', { cause })),
    );
  };
}

function administrator(verdict: unknown): string {
  if (!verdict) throw new LockoutError('Log in as an administrator to use this.', 'FORBIDDEN', 403);
  if (typeof verdict === 'string') return verdict;
  throw badOption('createAdmin: the result of authorize', "the administrator's name or a falsy value", verdict);
}

/** In place of `next`, where the console is a server's only listener. */
function finish(res: ServerResponse, error: unknown): void {
  if (error) console.error(error);
  if (res.headersSent) res.destroy();
  else send(res, error ? 500 : 404, 'text/plain', error ? 'Internal Server Error\n' : 'Not Found\n');
}

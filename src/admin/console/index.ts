import type { Request, RequestHandler, Response } from 'express';
import { LockoutError } from '../../errors.js';
import type { Firewall } from '../../firewall/types.js';
import type { Lockout } from '../../lockout/types.js';
import { badOption, checkKeys } from '../../options/check.js';
import { Services } from '../operations/services.js';
import { API, sendProblem, serveApi } from './api.js';
import { ConsolePages } from './pages.js';
import { problemOf } from './problem.js';

type Verdict = string | false | 0 | null | undefined;

export interface AdminOptions {
  /** May be left out where there is only a firewall. */
  lockout?: Lockout;
  firewall?: Firewall;
  /** Runs before every request. Gives the administrator's name, for the audit log, or a falsy value to refuse. */
  authorize(req: Request): Verdict | Promise<Verdict>;
}

/** The web console and, under `api/`, its JSON API. Mount it at any path: `app.use('/admin', createAdmin(…))`. */
export function createAdmin(options: AdminOptions): RequestHandler {
  checkKeys('createAdmin', options, ['lockout', 'firewall', 'authorize']);
  const { authorize } = options;
  if (typeof authorize !== 'function') {
    const expected = "a function that takes the request and gives the administrator's name, or a falsy value";
    throw badOption('createAdmin: authorize', expected, authorize);
  }
  const services = new Services('createAdmin', options);
  const pages = new ConsolePages(services);

  async function serve(req: Request, res: Response): Promise<void> {
    const route = req.path.replace(/^\/|\/$/g, '');
    const isApi = API.test(route);
    res.setHeader('X-Frame-Options', 'DENY');
    let by: string | undefined;
    try {
      by = administrator(await authorize(req));
      const request = { services, by, route: route.replace(API, ''), req, res };
      await (isApi ? serveApi(request) : pages.serve(request));
    } catch (error) {
      const problem = problemOf(error);
      if (!problem || res.headersSent) throw error;
      if (isApi) sendProblem(res, problem);
      else pages.sendProblem(req, res, problem, by);
    }
  }

  return (req, res, next) => {
    // Express takes a thrown `undefined` or 'route' for leave to go on.
    serve(req, res).catch((cause) => next(cause instanceof Object ? cause : new Error('authorize failed.', { cause })));
  };
}

function administrator(verdict: unknown): string {
  if (!verdict) throw new LockoutError('Log in as an administrator to use this.', 'FORBIDDEN', 403);
  if (typeof verdict === 'string') return verdict;
  throw badOption('createAdmin: the result of authorize', "the administrator's name or a falsy value", verdict);
}

import { Services } from '../../admin/operations/services.js';
import { LockoutError } from '../../errors.js';
import type { Caller } from '../../firewall/internals.js';
import type { Firewall } from '../../firewall/types.js';
import { hasJsonBody } from '../../http/body.js';
import { type Exchange, queryOf } from '../../http/exchange.js';
import { jsonReply, type Problem, problemReply, type Reply, withAdditions } from '../../http/reply.js';
import { lockoutInternals } from '../../lockout/internals.js';
import type { Lockout } from '../../lockout/types.js';
import { badOption, checkKeys, checkText } from '../../options/check.js';
import { LoginFlow } from '../flow.js';
import { RequestInput, readJsonInput, refuseCrossSite } from './input.js';
import { ConsolePages } from './pages.js';
import { type AdminRequest, CHANGES, exportReply, methodsOf, problemOf, READS } from './routes.js';

interface ConsoleOptions {
  lockout?: Lockout;
  firewall?: Firewall;
  basePath?: string;
  loginUrl?: string;
  authorize(req: object): unknown;
}

/** What a host knows of who is asking, for the guards against shutting oneself out. Asked after `authorize`. */
type Identify = () => { user: unknown; client: Caller };

/** `route` is the request's path within the console, without slashes at its ends. The others are links. */
type Location = { route: string; base: string; siteUrl: string };

const API = /^api(\/|$)/;

/** The web console and, under `api/`, its JSON API. */
export class AdminConsole {
  readonly #options: ConsoleOptions;
  readonly #services: Services;
  readonly #pages: ConsolePages;

  /** `owner` begins error messages, as in `createAdmin`. */
  constructor(
    private readonly owner: string,
    options: ConsoleOptions,
    defaultPath?: string,
  ) {
    checkKeys(owner, options, ['lockout', 'firewall', 'authorize', 'basePath', 'loginUrl']);
    const { authorize, basePath = defaultPath, loginUrl } = options;
    if (typeof authorize !== 'function') {
      const expected = "a function that takes the request and gives the administrator's name, or a falsy value";
      throw badOption(`${owner}: authorize`, expected, authorize);
    }
    if (basePath !== undefined && !(typeof basePath === 'string' && /^(\/[\w.~%@+-]+)*\/?$/.test(basePath))) {
      throw badOption(`${owner}: basePath`, 'a plain path, such as "/admin"', basePath);
    }
    if (loginUrl !== undefined) checkText(`${owner}: loginUrl`, loginUrl);
    this.#options = { authorize, basePath, loginUrl };
    this.#services = new Services(owner, options);
    this.#pages = new ConsolePages(owner, this.#services);
  }

  /** `undefined` for a request outside `basePath`. Rejects with any failure that is not the console's to answer. */
  serve(exchange: Exchange, identify: Identify): Promise<Reply> | undefined {
    const location = locate(exchange, this.#options.basePath);
    if (!location) return undefined;
    const headers = { 'X-Frame-Options': 'DENY' };
    return this.#answer(exchange, location, identify).then((reply) => withAdditions(reply, { headers }));
  }

  async #answer(exchange: Exchange, { base, siteUrl, route: path }: Location, identify: Identify): Promise<Reply> {
    const services = this.#services;
    const isApi = API.test(path);
    const route = isApi ? path.replace(API, '') : path || 'overview';
    const methods = methodsOf(route);
    let by: string | undefined;
    try {
      by = await this.#authorize(exchange);
      if (methods.length === 0) throw new LockoutError('There is nothing at this address.', 'NOT_FOUND', 404);
      if (!methods.includes(exchange.method)) {
        throw new LockoutError(`This address takes only ${methods[0]}.`, 'METHOD_NOT_ALLOWED', 405);
      }
      const { user, client } = identify();
      const caller = { user, address: () => services.firewallInternals.addressOf(client) };
      const request = { exchange, services, by, caller, base, route };
      return await (isApi ? serveApi(request) : this.#pages.serve(request));
    } catch (error) {
      const problem = problemOf(error);
      if (!problem) throw error;
      const links = { siteUrl, loginUrl: this.#loginUrl() ?? `${siteUrl}login` };
      const reply = isApi ? apiProblem(problem) : this.#pages.problem({ exchange, by, base }, problem, links);
      return problem.status === 405 ? withAdditions(reply, { headers: { Allow: methods.join(', ') } }) : reply;
    }
  }

  /** The pages' default is no more than our own, and lacks a proxy's path. */
  #loginUrl(): string | undefined {
    const services = this.#services;
    const pages = services.has.lockout ? LoginFlow.of(lockoutInternals(services.lockout)).pages : undefined;
    return this.#options.loginUrl ?? (pages?.loginUrl === '/login' ? undefined : pages?.loginUrl);
  }

  async #authorize({ req }: Exchange): Promise<string> {
    const { authorize } = this.#options;
    const verdict = await authorize(req);
    if (!verdict) throw new LockoutError('Log in as an administrator to use this.', 'FORBIDDEN', 403);
    if (typeof verdict === 'string') return verdict;
    throw badOption(`${this.owner}: the result of authorize`, "the administrator's name or a falsy value", verdict);
  }
}

async function serveApi(request: AdminRequest): Promise<Reply> {
  const { exchange, services, route } = request;
  const query = new RequestInput(queryOf(exchange.target));
  const [read, change] = [READS.get(route), CHANGES.get(route)];
  if (read) return jsonReply(200, await read.run(services, query.only(read.fields)));
  if (!change) return exportReply(services, query.only(['format']));
  refuseCrossSite(exchange, hasJsonBody(exchange));
  query.only([]);
  const input = (await readJsonInput(exchange)).only(change.fields);
  return jsonReply(200, await change.run(services, input, input.change(request)));
}

function apiProblem(problem: Problem): Reply {
  const hint = problem.code === 'CONFIRMATION_NEEDED' ? ' To go ahead, send it again with "confirm": true.' : '';
  return problemReply({ ...problem, detail: problem.detail + hint });
}

/** Links are relative, since a proxy may serve the site under a path that it strips and does not tell of. */
function locate({ target, fullTarget }: Exchange, basePath: string | undefined): Location | undefined {
  const whole = pathOf(fullTarget);
  const mount = basePath?.replace(/\/$/, '');
  if (mount !== undefined && !`${whole}/`.startsWith(`${mount}/`)) return undefined;
  const path = mount === undefined ? pathOf(target) : whole.slice(mount.length);
  const route = path.replace(/^\/|\/$/g, '');
  // At /admin, with no slash after it, a link must name "admin" again. A client can choose that text.
  const last = whole.slice(whole.lastIndexOf('/') + 1).replaceAll('\\', '%5C');
  const base = route === '' && last !== '' ? `./${last}` : upFrom(path);
  return { route, base, siteUrl: `${upFrom(whole)}/` };
}

/** The relative link to where `path` begins. */
function upFrom(path: string): string {
  return `.${'/..'.repeat(Math.max(0, path.split('/').length - 2))}`;
}

/** A proxy's client sends a whole URL. */
function pathOf(url: string): string {
  return url.replace(/^https?:\/\/[^/?#]*|[?#].*/gis, '');
}

import { decodeText } from '../../firewall/decode.js';
import { addCookie, readCookie } from '../../http/cookies.js';
import { csrfTokenOf } from '../../http/csrf-token.js';
import { PageRenderer } from '../../http/views.js';
import { attackRows } from '../operations/explain.js';
import type { Services } from '../operations/services.js';
import {
  causeInWords,
  formatNumber,
  nameInWords,
  pauseInWords,
  timeInWords,
  timeLeftInWords,
  visible,
} from '../operations/text.js';
import { readForm } from './body.js';
import { chartOf } from './chart.js';
import { refuseCrossSite } from './cross-site.js';
import { RequestInput } from './input.js';
import { type Problem, problemOf } from './problem.js';
import type { AdminRequest } from './request.js';
import { CHANGES, checkRoute, READS, sendExport } from './routes.js';

/** Without `by`, a page gives away nothing of the console. */
type PageRequest = Pick<AdminRequest, 'base' | 'req' | 'res'> & { by: string | undefined };
type Query = Record<string, string | undefined>;

/** Carries the outcome of a change across the redirect. A query would let any link put words on the page. */
const NOTICE = 'lockout_notice';
const LONGEST_NOTICE = 300;
/** The fields that a person may have mistyped, and gets back to correct. */
const EDITABLE = ['target', 'address', 'list', 'for', 'reason'];

/** The pages and forms. */
export class ConsolePages {
  readonly #views = new PageRenderer('createAdmin', { styles: ['admin/style.css'] });

  constructor(private readonly services: Services) {}

  async serve(given: AdminRequest): Promise<void> {
    const request = { ...given, route: given.route || 'overview' };
    const { services, route, req, res } = request;
    checkRoute(request);
    const read = READS.get(route);
    const query = RequestInput.ofQuery(req.url);
    if (!read) return route === 'export' ? sendExport(request, query) : this.#change(request);
    const data = await read.run(services, query);
    const notice = readCookie(req, NOTICE);
    if (notice) addCookie(req, res, NOTICE, '', 0);
    const parameters = Object.fromEntries(read.fields.map((name) => [name, query.optional(name)]));
    if (route === 'account') parameters.name ??= '';
    this.#send(request, 200, route, { data, notice, query: parameters, here: withQuery(route, parameters) });
  }

  sendProblem(request: PageRequest, problem: Problem): void {
    this.#send(request, problem.status, 'problem', { problem });
  }

  async #change(request: AdminRequest): Promise<void> {
    const { services, base, route, req, res } = request;
    refuseCrossSite(req, false);
    const input = await readForm(req);
    const back = pageIn(input.optional('back'));
    try {
      const { message = '' } = (await CHANGES.get(route)?.run(services, input, input.change(request))) ?? {};
      const notice = message.length > LONGEST_NOTICE ? `${message.slice(0, LONGEST_NOTICE).toWellFormed()}…` : message;
      addCookie(req, res, NOTICE, notice, 30_000);
      res.writeHead(303, { Location: `${base}/${back}` }).end();
    } catch (error) {
      const problem = problemOf(error);
      if (!problem) throw error;
      // An account's name is chosen by a link, but a list's is typed.
      const editable = route === 'import' ? ['name', ...EDITABLE] : EDITABLE;
      const again = { route, ...replay(input, problem.status === 400 ? editable : []) };
      const view = problem.code === 'CONFIRMATION_NEEDED' ? 'confirm' : 'problem';
      this.#send(request, problem.status, view, { problem, back, again });
    }
  }

  #send({ by, base, req, res }: PageRequest, status: number, view: string, locals: object): void {
    const { services } = this;
    const now = services.now();
    this.#views.send(res, status, `admin/${view}`, {
      ...locals,
      by,
      view,
      has: services.has,
      settings: services.has.lockout ? services.lockoutAdmin.settings : undefined,
      // For an application that puts its own CSRF protection in front.
      csrfToken: () => csrfTokenOf(req),
      url: (route: string, query?: Query) => `${base}/${withQuery(route, query)}`,
      exact: (query: Query) => withQuery('', query).slice(1),
      text: (value: string | undefined) => visible(value ?? ''),
      name: nameInWords,
      time: timeInWords,
      left: (until: Date) => timeLeftInWords(until, now),
      number: formatNumber,
      cause: causeInWords,
      pause: pauseInWords,
      attackRows,
      chartOf,
    });
  }
}

function withQuery(route: string, query: Query = {}): string {
  const given = Object.entries(query).filter((entry): entry is [string, string] => entry[1] !== undefined);
  return given.length > 0 ? `${route}?${new URLSearchParams(given)}` : route;
}

/** Only ever a page of the console. */
function pageIn(back = ''): string {
  const [route = ''] = back.split('?');
  return READS.has(route) ? withQuery(route, Object.fromEntries(new URLSearchParams(back.slice(route.length)))) : '';
}

/** A form's fields, to send again: the `editable` ones apart, and the rest as one. An upload becomes text. */
function replay(input: RequestInput, editable: readonly string[]): { typed: [string, string][]; exact: string } {
  const file = input.bytes('file');
  const dropped = ['_csrf', 'confirm', file && 'list'];
  const fields = input.entries.flatMap(([name, value]): [string, string][] => {
    if (name === 'file' && file) return [['list', decodeText(file)]];
    return typeof value === 'string' && !dropped.includes(name) ? [[name, value]] : [];
  });
  return {
    typed: fields.filter(([name]) => editable.includes(name)),
    exact: String(new URLSearchParams(fields.filter(([name]) => !editable.includes(name)))),
  };
}

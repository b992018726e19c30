import type { Request, Response } from 'express';
import { decodeText } from '../../firewall/decode.js';
import { addCookie, readCookie } from '../../http/cookies.js';
import { Views } from '../../http/views.js';
import { ATTACKS } from '../operations/explain.js';
import type { Site } from '../operations/site.js';
import { causeInWords, nameInWords, timeInWords, timeLeftInWords, visible } from '../operations/text.js';
import { readForm } from './body.js';
import { chartOf } from './chart.js';
import { refuseCrossSite } from './cross-site.js';
import { Fields } from './fields.js';
import { type Problem, problemOf } from './problem.js';
import { type Call, CHANGES, checkRoute, READS, sendExport } from './routes.js';

type Query = Record<string, string | undefined>;

/** Carries the outcome of a change across the redirect. A query would let any link put words on the page. */
const NOTICE = 'lockout_notice';
const LONGEST_NOTICE = 300;
/** The fields that a person may have mistyped, and gets back to correct. */
const TYPED = ['target', 'list', 'for', 'reason'];

/** The pages and forms. */
export class Console {
  readonly #views = new Views('createAdmin', { styles: ['admin/style.css'] });

  constructor(private readonly site: Site) {}

  async serve(given: Call): Promise<void> {
    const call = { ...given, route: given.route || 'overview' };
    const { site, actor, route, req, res } = call;
    checkRoute(call);
    const read = READS.get(route);
    const query = Fields.ofQuery(req.url);
    if (!read) return route === 'export' ? sendExport(call, query) : this.#change(call);
    const data = await read.run(site, query);
    const notice = readCookie(req, NOTICE);
    if (notice) addCookie(req, res, NOTICE, '', 0);
    const asked = Object.fromEntries(read.fields.map((name) => [name, query.optional(name)]));
    if (route === 'account') asked.name ??= '';
    this.#send(req, res, 200, route, { by: actor.by, data, notice, query: asked, here: withQuery(route, asked) });
  }

  /** Without `by`, the page gives away nothing of the console. */
  sendProblem(req: Request, res: Response, problem: Problem, by: string | undefined): void {
    this.#send(req, res, problem.status, 'problem', { by, problem });
  }

  async #change({ site, actor, route, req, res }: Call): Promise<void> {
    refuseCrossSite(req, false);
    const input = await readForm(req);
    const back = pageIn(input.optional('back'));
    try {
      const { message = '' } = (await CHANGES.get(route)?.run(site, actor, input)) ?? {};
      const notice = message.length > LONGEST_NOTICE ? `${message.slice(0, LONGEST_NOTICE).toWellFormed()}…` : message;
      addCookie(req, res, NOTICE, notice, 30_000);
      res
        .status(303)
        .setHeader('Location', `${baseOf(req)}/${back}`)
        .end();
    } catch (error) {
      const problem = problemOf(error);
      if (!problem) throw error;
      const again = { route, ...replay(input, problem.status === 400 ? TYPED : []) };
      const view = problem.code === 'CONFIRMATION_NEEDED' ? 'confirm' : 'problem';
      this.#send(req, res, problem.status, view, { by: actor.by, problem, back, again });
    }
  }

  #send(req: Request, res: Response, status: number, view: string, locals: object): void {
    const { site } = this;
    const now = site.now();
    this.#views.send(res, status, `admin/${view}`, {
      ...locals,
      view,
      has: site.has,
      settings: site.has.lockout ? site.engine.settings : undefined,
      // For an application that puts its own CSRF protection in front.
      csrfToken: () => (req as { csrfToken?(): string }).csrfToken?.(),
      url: (route: string, query?: Query) => `${baseOf(req)}/${withQuery(route, query)}`,
      exact: (query: Query) => withQuery('', query).slice(1),
      text: (value: string | undefined) => visible(value ?? ''),
      name: nameInWords,
      time: timeInWords,
      left: (until: Date) => timeLeftInWords(until, now),
      number: (count: number) => count.toLocaleString('en-US'),
      cause: causeInWords,
      attacks: ATTACKS,
      chartOf,
    });
  }
}

/** A mount path with parameters holds the client's text, which must not turn a link into one to another host. */
function baseOf(req: Request): string {
  return req.baseUrl.replaceAll('\\', '%5C').replace(/^\/+/, '/').replace(/\/$/, '');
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
function replay(input: Fields, editable: readonly string[]): { typed: [string, string][]; exact: string } {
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

import { attackRows } from '../../admin/operations/explain.js';
import type { Overview } from '../../admin/operations/reports.js';
import { Question, type Services } from '../../admin/operations/services.js';
import {
  causeInWords,
  formatNumber,
  nameInWords,
  reword,
  timeInWords,
  timeLeftInWords,
  visible,
} from '../../admin/operations/text.js';
import { decodeText } from '../../firewall/decode.js';
import { readCookie } from '../../http/cookies.js';
import { queryOf } from '../../http/exchange.js';
import { type Problem, type Reply, withAdditions } from '../../http/reply.js';
import { PageRenderer } from '../../http/views.js';
import { pageInput, type RequestInput, readFormInput, refuseCrossSite } from './input.js';
import { type AdminRequest, CHANGES, exportReply, problemOf, READS } from './routes.js';

/** Without `by`, a page gives away nothing of the console. */
type PageRequest = Pick<AdminRequest, 'exchange' | 'base'> & { by: string | undefined };
type Query = Record<string, string | undefined>;

/** Carries the outcome of a change across the redirect. A query would let any link put words on the page. */
const NOTICE = 'lockout_notice';
/** In bytes once encoded, which keeps the cookie under a browser's limit. */
const LONGEST_NOTICE = 3000;
/** The fields that a person may have mistyped, and gets back to correct. */
const EDITABLE = ['target', 'address', 'list', 'column', 'for', 'reason'];
/** What the forms call the API's options. */
const FORM_WORDS = {
  column: '“Column”',
  for: '“Duration”',
  force: '“Keep private addresses, and accept an empty list”',
  inside: '“Also the bans within it”',
  name: '“Name”',
  reason: '“Reason”',
};

/** The pages and forms. */
export class ConsolePages {
  readonly #views: PageRenderer;

  constructor(
    owner: string,
    private readonly services: Services,
  ) {
    this.#views = new PageRenderer(owner, { styles: ['admin/style.css'] });
  }

  async serve(request: AdminRequest): Promise<Reply> {
    const { exchange, services, route } = request;
    const read = READS.get(route);
    const query = pageInput(queryOf(exchange.target));
    if (!read) return route === 'export' ? exportReply(services, query) : this.#change(request);
    const data = await read.run(services, query);
    const more = await read.forPage?.(services);
    const notice = readCookie(exchange, NOTICE);
    const parameters = Object.fromEntries(read.fields.map((name) => [name, query.optional(name)]));
    if (route === 'account') parameters.name ??= '';
    const page = this.#render(request, 200, route, {
      ...more,
      data,
      notice,
      query: parameters,
      here: withQuery(route, parameters),
    });
    return notice ? withAdditions(page, { cookies: [{ name: NOTICE, value: '', maxAge: 0 }] }) : page;
  }

  problem(request: PageRequest, problem: Problem, links: { loginUrl: string; siteUrl: string }): Reply {
    return this.#render(request, problem.status, 'problem', { problem, ...links });
  }

  async #change(request: AdminRequest): Promise<Reply> {
    const { exchange, services, base, route } = request;
    refuseCrossSite(exchange, false);
    const input = await readFormInput(exchange);
    const back = pageIn(input.optional('back'));
    try {
      const { message = '' } = (await CHANGES.get(route)?.run(services, input, input.change(request, true))) ?? {};
      if (route === 'import' && input.flag('dryRun')) {
        const again = { route, ...replay(input, [], ['dryRun']) };
        return this.#render(request, 200, 'preview', { message, back, again });
      }
      const cookies = [{ name: NOTICE, value: shortened(message), maxAge: 30_000 }];
      return { status: 303, headers: { Location: `${base}/${back}` }, cookies };
    } catch (error) {
      const problem = problemOf(error);
      if (!problem) throw error;
      // An account's name is chosen by a link, but a list's is typed.
      const editable = route === 'import' ? ['name', 'force', ...EDITABLE] : EDITABLE;
      const again = { route, ...replay(input, problem.status === 400 ? editable : []) };
      if (error instanceof Question) return this.#render(request, 409, 'confirm', { question: error, back, again });
      return this.#render(request, problem.status, 'problem', { problem, back, again });
    }
  }

  #render({ exchange, by, base }: PageRequest, status: number, view: string, locals: object): Reply {
    const { services } = this;
    const now = services.now();
    return this.#views.render(exchange, status, `admin/${view}`, {
      ...locals,
      by,
      view,
      has: services.has,
      settings: services.has.lockout ? services.lockoutAdmin.settings : undefined,
      // For an application that puts its own CSRF protection in front.
      csrfToken: () => exchange.csrfToken(),
      url: (route: string, query?: Query) => `${base}/${withQuery(route, query)}`,
      exact: (query: Query) => withQuery('', query).slice(1),
      text: (value: string | undefined) => visible(value ?? ''),
      name: nameInWords,
      time: timeInWords,
      left: (until: Date) => timeLeftInWords(until, now),
      number: formatNumber,
      cause: causeInWords,
      worded: (message: string) => visible(reword(message, FORM_WORDS)),
      attackRows,
      chartOf,
    });
  }
}

function shortened(message: string): string {
  let bytes = 0;
  const fits = (character: string): boolean => {
    bytes += encodeURIComponent(character).length;
    return bytes <= LONGEST_NOTICE;
  };
  const kept = [...message.toWellFormed()].filter(fits).join('');
  return bytes > LONGEST_NOTICE ? `${kept}…` : kept;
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
function replay(
  input: RequestInput,
  editable: readonly string[],
  leftOut: readonly string[] = [],
): { typed: [string, string][]; exact: string } {
  const file = input.bytes('file');
  const dropped = ['_csrf', 'confirm', file && 'list', ...leftOut];
  const fields = input.entries.flatMap(([name, value]): [string, string][] => {
    if (name === 'file' && file) return [['list', decodeText(file)]];
    return typeof value === 'string' && !dropped.includes(name) ? [[name, value]] : [];
  });
  return {
    typed: fields.filter(([name]) => editable.includes(name)),
    exact: String(new URLSearchParams(fields.filter(([name]) => !editable.includes(name)))),
  };
}

type Chart = { peak: number; bars: { x: number; height: number; count: number; start: Date }[] };

/** One series as 24 bars in a box of 240 by 60. Each has its own scale, since failures would dwarf the rest. */
function chartOf({ hours }: Overview, series: keyof Overview['totals']): Chart {
  const peak = Math.max(...hours.map((hour) => hour[series]));
  const bars = hours.map(({ start, [series]: count }, index) => {
    const height = count === 0 ? 0.75 : Math.max(2, Math.round((count / peak) * 600) / 10);
    return { x: index * 10 + 1, height, count, start };
  });
  return { peak, bars };
}

import { createHash } from 'node:crypto';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { extname, join, posix, resolve } from 'node:path';
import { Eta } from 'eta';
import { badOption } from '../options/check.js';
import { SECOND } from '../options/duration.js';
import { BUILT_IN_VIEWS } from './built-in-views.js';
import type { Exchange } from './exchange.js';
import { Languages } from './messages.js';
import { type Reply, textReply, withAdditions } from './reply.js';

/** Content-Security-Policy directives, such as `{ 'script-src': "'self'" }`. `false` drops one. */
export type CspDirectives = Readonly<Record<string, string | false>>;

const DEFAULT_POLICY: CspDirectives = {
  'default-src': "'none'",
  'style-src': "'self'",
  'img-src': "'self' data:",
  'font-src': "'self'",
  'form-action': "'self'",
  'base-uri': "'none'",
  'frame-ancestors': "'none'",
};

// Keeps paths and tokens out of Referer. "no-referrer" would also turn the Origin of our own forms into "null".
export const PAGE_HEADERS = { 'Referrer-Policy': 'strict-origin' };

interface PageRendererOptions {
  /** The user's folder. A file in it replaces the built-in one of the same name. */
  folder?: string | undefined;
  /** Stylesheets to add after style.css, named from the views folder. */
  styles?: readonly string[];
  languages?: Languages | undefined;
  /** The template that stands in for layout.eta. */
  layout?: string | undefined;
}

/** Renders the templates under views/. Names, also in `layout()` and `include()`, start from that folder. */
export class PageRenderer {
  readonly #eta = new Eta({ cache: true, autoEscape: true });
  readonly #folder: string | undefined;
  readonly #languages: Languages;
  readonly #css: string;
  readonly #cssHash: string;
  /** Makes a form ignore a second submit. */
  readonly formScript: string;

  /** `owner` begins error messages, as in `lockoutPages`. */
  constructor(owner: string, { folder, styles = [], languages, layout }: PageRendererOptions = {}) {
    if (folder !== undefined && !isFolder(folder)) throw badOption(`${owner}: views`, 'the path of a folder', folder);
    this.#folder = folder && resolve(folder);
    this.#languages = languages ?? new Languages(owner);
    this.#eta.resolvePath = (name) => posix.join('.', extname(name) ? name : `${name}.eta`);
    this.#eta.readFile = (name) => this.#read((name === 'layout.eta' && layout) || name);
    // Inlined, so that a page needs no second route and looks right to a client that is refused everything else.
    this.#css = ['style.css', ...styles].map((name) => this.#read(name)).join('\n');
    this.#cssHash = hashSource(this.#css);
    this.formScript = this.#read('scripts/form.js');
  }

  /** A whole page. Its policy replaces the host's, which knows nothing of what is inlined. */
  render(exchange: Exchange, status: number, name: string, data: object = {}, needs: CspDirectives = {}): Reply {
    const policy = { ...DEFAULT_POLICY, ...needs };
    const inlined: Record<string, string> = { 'style-src': this.#cssHash };
    const inline = (): string => {
      inlined['script-src'] = hashSource(this.formScript);
      return this.formScript;
    };
    const html = this.html(exchange, name, { ...data, $formScript: { inline } });
    const headers = { 'Content-Security-Policy': policyHeader(policy, inlined), ...PAGE_HEADERS };
    return withAdditions(textReply(status, html, 'text/html'), { headers });
  }

  /**
   * Where `data` has `waitSeconds`, the template also gets `wait`, in the visitor's language. A `$` keeps our
   * helpers' names apart from the application's data.
   */
  html(exchange: Exchange, name: string, data: { waitSeconds?: number | undefined; [key: string]: unknown }): string {
    const $texts = this.#languages.of(exchange);
    const wait = Number.isFinite(data.waitSeconds) ? $texts.wait(Number(data.waitSeconds) * SECOND) : undefined;
    return this.#eta.render(name, { locals: exchange.locals, wait, ...data, css: this.#css, $texts });
  }

  #read(name: string): string {
    const own = this.#folder && join(this.#folder, name);
    const text = own && existsSync(own) ? readFileSync(own, 'utf8') : BUILT_IN_VIEWS.get(name);
    if (text === undefined) throw new Error(`There is no template ${JSON.stringify(name)}, built in or in "views".`);
    // As a browser will read it: the hash of a stylesheet saved with CRLF or a BOM would otherwise not match.
    return text.replace(/^\uFEFF/, '').replace(/\r\n?/g, '\n');
  }
}

function hashSource(text: string): string {
  return `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
}

/** `inlined` has the hash to allow, by directive. */
function policyHeader(policy: CspDirectives, inlined: Record<string, string>): string {
  const all = { ...policy };
  for (const [directive, hash] of Object.entries(inlined)) {
    const sources = policy[directive] ?? policy['default-src'];
    // Browsers ignore 'unsafe-inline' beside a hash, and 'none' may not stand beside anything.
    if (sources && !sources.includes("'unsafe-inline'"))
      all[directive] = `${sources.replace("'none'", '')} ${hash}`.trim();
  }
  return Object.entries(all)
    .flatMap(([directive, sources]) => (typeof sources === 'string' ? `${directive} ${sources}`.trim() : []))
    .join('; ');
}

function isFolder(path: unknown): boolean {
  return typeof path === 'string' && existsSync(path) && statSync(path).isDirectory();
}

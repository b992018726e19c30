import { createHash } from 'node:crypto';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { extname, join, posix, resolve } from 'node:path';
import { Eta } from 'eta';
import { badOption } from '../options/check.js';
import { BUILT_IN_VIEWS } from './built-in-views.js';
import type { Exchange } from './exchange.js';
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

interface PageRendererOptions {
  /** The user's folder. A file in it replaces the built-in one of the same name. */
  folder?: string | undefined;
  /** Stylesheets to add after style.css, named from the views folder. */
  styles?: readonly string[];
}

/** Renders the templates under views/. Names, also in `layout()` and `include()`, start from that folder. */
export class PageRenderer {
  readonly #eta = new Eta({ cache: true, autoEscape: true });
  readonly #folder: string | undefined;
  readonly #css: string;
  readonly #cssHash: string;

  /** `owner` begins error messages, as in `lockoutPages`. */
  constructor(owner: string, { folder, styles = [] }: PageRendererOptions = {}) {
    if (folder !== undefined && !isFolder(folder)) throw badOption(`${owner}: views`, 'the path of a folder', folder);
    this.#folder = folder && resolve(folder);
    this.#eta.resolvePath = (name) => posix.join('.', extname(name) ? name : `${name}.eta`);
    this.#eta.readFile = (name) => this.#read(name);
    // Inlined, so that a page needs no second route and looks right to a client that is refused everything else.
    this.#css = ['style.css', ...styles].map((name) => this.#read(name)).join('\n');
    this.#cssHash = `'sha256-${createHash('sha256').update(this.#css).digest('base64')}'`;
  }

  /** The page's policy replaces the host's, which knows nothing of the inlined styles. */
  render({ locals }: Exchange, status: number, name: string, data: object = {}, policy: CspDirectives = {}): Reply {
    const html = this.#eta.render(name, { locals, ...data, css: this.#css });
    const headers = {
      'Content-Security-Policy': this.#policyHeader({ ...DEFAULT_POLICY, ...policy }),
      // Keeps paths and tokens out of Referer. "no-referrer" would also turn the Origin of our own forms into "null".
      'Referrer-Policy': 'strict-origin',
    };
    return withAdditions(textReply(status, html, 'text/html'), { headers });
  }

  #policyHeader(policy: CspDirectives): string {
    const styles = policy['style-src'];
    // Browsers ignore 'unsafe-inline' beside a hash.
    const hashed = styles && !styles.includes("'unsafe-inline'") ? `${styles} ${this.#cssHash}` : styles;
    return Object.entries({ ...policy, 'style-src': hashed })
      .flatMap(([directive, sources]) => (typeof sources === 'string' ? `${directive} ${sources}`.trim() : []))
      .join('; ');
  }

  #read(name: string): string {
    const own = this.#folder && join(this.#folder, name);
    const text = own && existsSync(own) ? readFileSync(own, 'utf8') : BUILT_IN_VIEWS.get(name);
    if (text === undefined) throw new Error(`There is no template ${JSON.stringify(name)}, built in or in "views".`);
    // As a browser will read it: the hash of a stylesheet saved with CRLF or a BOM would otherwise not match.
    return text.replace(/^\uFEFF/, '').replace(/\r\n?/g, '\n');
  }
}

function isFolder(path: unknown): boolean {
  return typeof path === 'string' && existsSync(path) && statSync(path).isDirectory();
}

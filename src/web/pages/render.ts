import type { LockoutError } from '../../errors.js';
import { type Exchange, rawQueryOf } from '../../http/exchange.js';
import type { Texts } from '../../http/messages.js';
import { type Reply, scriptReply, textReply, withAdditions } from '../../http/reply.js';
import { type CspDirectives, PAGE_HEADERS, PageRenderer } from '../../http/views.js';
import { badOption } from '../../options/check.js';
import type { LoginFlow, RetriedLogin } from '../flow.js';
import { type RetryDetails, readRetryCookie } from '../retry.js';
import type { PagesSettings } from './options.js';

/** The name of the query that marks the pages' requests for scripts and challenges, on whatever path. */
export const PAGES_QUERY = 'lockout-pages';
export const FORM_SCRIPT_QUERY = `?${PAGES_QUERY}=form`;

/** A page without a challenge has none of these, so naming one must not take away what `default-src` allowed. */
const OPENED_BY_DEFAULT_SRC = ['script-src', 'worker-src', 'frame-src', 'connect-src'];

/** Renders a template with what every one of the login's templates gets, and knows the URLs among that. */
export class LoginViews {
  /** That of `baseUrl`, or nothing. */
  readonly origin: string;
  readonly #renderer: PageRenderer;
  /** By request, since a mount path may have parameters. */
  readonly #mounts = new WeakMap<object, string>();
  /** Whether it has been seen to have some. The last one is then another visitor's text. */
  #mountVaries = false;

  constructor(
    private readonly settings: PagesSettings,
    private readonly flow: LoginFlow,
    /** Where the pages were last seen to be mounted, for requests that do not pass them. */
    private lastMount: string | undefined,
  ) {
    const { owner, folder, languages, layout, base } = settings;
    this.#renderer = new PageRenderer(owner, { folder, languages, layout: layout && 'parts/site-layout.eta' });
    this.origin = base?.origin ?? '';
  }

  /** Call it for each request that passes the pages. */
  noteMount({ req, mountPath = '' }: Exchange): void {
    const last = this.lastMount;
    this.lastMount = mountPath;
    if (!mountPath) return;
    this.#mounts.set(req, mountPath);
    if (last && last.toLowerCase() !== mountPath.toLowerCase()) this.#mountVaries = true;
  }

  /** `needs` is what this page must be allowed, beside what the application has asked for. */
  render(
    exchange: Exchange,
    status: number,
    view: string,
    data = {},
    needs: CspDirectives = {},
  ): Reply | Promise<Reply> {
    const { layout, policy } = this.settings;
    if (layout) return this.#renderInLayout(exchange, status, view, data);
    return this.#renderer.render(exchange, status, view, this.#dataFor(exchange, data), mergePolicies(needs, policy));
  }

  /** For a page of the application's, whose own policy allows no script of ours but as a file. */
  fragment(exchange: Exchange, view: string, data: object): string {
    const $formScript = { src: this.anyPagePath(exchange) + FORM_SCRIPT_QUERY, nonce: exchange.cspNonce() };
    return this.#renderer.html(exchange, view, { ...this.#dataFor(exchange, data), $formScript });
  }

  formScript(): Reply {
    return scriptReply(this.#renderer.formScript);
  }

  texts(exchange: Exchange): Texts {
    return this.settings.languages.of(exchange);
  }

  /** What a visitor is told of a request that could not be read or served. */
  describe(exchange: Exchange, { status }: LockoutError): string {
    const key = status >= 500 ? 'unavailable' : ({ 403: 'crossSite', 413: 'tooLarge' }[status] ?? 'unreadable');
    return this.texts(exchange).text(`error.${key}`);
  }

  /** The login that failed last in this browser, which may be this very request. */
  lastLogin(exchange: Exchange): RetryDetails {
    return (exchange.login as RetriedLogin | undefined)?.retry ?? readRetryCookie(exchange);
  }

  /** With the query of the last login or, on the login page, with its own if it has one. */
  loginUrl(exchange: Exchange, onLoginPage = false): string {
    const [, url = '', fragment = ''] = /^([^#]*)(.*)$/s.exec(this.settings.loginUrl) ?? [];
    const given = new URLSearchParams(url.split('?')[1]).keys();
    const without = [...given, ...Object.values(this.flow.loginFields()), PAGES_QUERY];
    const own = onLoginPage && rawQueryOf(exchange.fullTarget, without);
    const query = own || rawQueryOf(`?${this.lastLogin(exchange).query ?? ''}`, without);
    return url + (query && (url.includes('?') ? '&' : '?') + query) + fragment;
  }

  unlockPath(exchange: Exchange): string | undefined {
    return this.settings.sendUnlockLink && this.#pathOf(exchange, 'unlock');
  }

  /** One that reaches the pages, for their queries. */
  anyPagePath(exchange: Exchange): string {
    return this.#pathOf(exchange, 'login-rate-limited');
  }

  /** The public path of a page: under the path in `baseUrl` if it has one, else under the mount path. */
  #pathOf(exchange: Exchange, page: string): string {
    const { pathname = '/' } = this.settings.base ?? {};
    // A mount path with parameters is the client's text, and "//" or "/\" would begin another host's URL.
    return `/${pathname === '/' ? this.#mountOf(exchange) : pathname}/${page}`.replace(/[/\\]+/g, '/');
  }

  /** For a request that has not passed the pages, its own router's path stands in for one that is not known. */
  #mountOf({ req, mountPath = '' }: Exchange): string {
    const known = this.#mountVaries && mountPath ? undefined : this.lastMount;
    return this.#mounts.get(req) ?? known ?? mountPath;
  }

  #dataFor(exchange: Exchange, data: object): Record<string, unknown> {
    const fields = this.flow.loginFields();
    const unlockUrl = this.unlockPath(exchange);
    return {
      loginUrl: this.loginUrl(exchange),
      unlockUrl,
      // A link passes a challenge by making the browser a trusted device.
      linkUrl: this.settings.internals.settings.trustedDevices ? unlockUrl : undefined,
      // A function, so that a page without a form starts no session.
      csrf: () => exchange.csrfToken(),
      ...fields,
      byEmail: /^(\w+\[)?e-?mail/i.test(fields.usernameField),
      ...data,
    };
  }

  async #renderInLayout(exchange: Exchange, status: number, view: string, data: object): Promise<Reply> {
    let title = '';
    const setTitle = (text: unknown): void => {
      title = String(text ?? '');
    };
    const body = this.fragment(exchange, view, { ...data, setTitle });
    const { locale } = this.texts(exchange);
    const html = await this.settings.layout?.({ title, body, locale, req: exchange.req as never });
    if (typeof html !== 'string') throw badOption(`${this.settings.owner}: what layout gives`, 'HTML, as text', html);
    return withAdditions(textReply(status, html, 'text/html'), { headers: PAGE_HEADERS });
  }
}

function mergePolicies(needs: CspDirectives, own: CspDirectives): CspDirectives {
  const merged = { ...needs, ...own };
  for (const [directive, needed] of Object.entries(needs)) {
    const inherits = OPENED_BY_DEFAULT_SRC.includes(directive) && !(directive in own);
    const sources = own[inherits ? 'default-src' : directive];
    if (sources === false) merged[directive] = false;
    if (!needed || !sources) continue;
    // A nonce would switch off the application's 'unsafe-inline', and 'none' may not stand beside anything.
    const added = sources.includes("'unsafe-inline'") ? needed.replace(/'nonce-\S+'/, "'self'") : needed;
    merged[directive] = `${sources.replace("'none'", '')} ${added}`.trim();
  }
  return merged;
}

import type { Widget } from '../../challenge/flow.js';
import { LockoutError } from '../../errors.js';
import { type Exchange, headerOf, queryOf } from '../../http/exchange.js';
import { problemReply, type Reply, redirectReply, withAdditions } from '../../http/reply.js';
import type { CspDirectives } from '../../http/views.js';
import { waitSeconds } from '../../options/duration.js';
import { heldDevices } from '../devices.js';
import type { LoginFlow, LoginPages } from '../flow.js';
import { readRefusalCookie } from '../retry.js';
import { LoginChallenge } from './challenge.js';
import type { PagesSettings } from './options.js';
import { FORM_SCRIPT_QUERY, LoginViews } from './render.js';
import { UnlockRoutes } from './unlock.js';

const FAILURE_PAGES = ['login-failure', 'login-disabled', 'login-rate-limited'];
/** Browsers hold the redirects after a form to form-action too, and a login may end on another site. */
const LOGIN_POLICY: CspDirectives = { 'form-action': false };

/** A template, its data, and whether it is to show a challenge. */
type Page = { view: string; data: object; policy?: CspDirectives; asks?: boolean | Promise<boolean> };

/** The login page, the pages for a failed login with a challenge when one is due, and the routes to unlock. */
export class Pages implements LoginPages {
  readonly loginUrl: string;
  readonly showRemaining: boolean;
  readonly isHttps: boolean;
  readonly challenge: LoginChallenge | undefined;
  readonly #views: LoginViews;
  readonly #unlock: UnlockRoutes | undefined;

  /** `mountPath` is given by a host that knows it before any request. */
  constructor(
    private readonly settings: PagesSettings,
    private readonly flow: LoginFlow,
    mountPath?: string,
  ) {
    const { challenge, sendUnlockLink, internals } = settings;
    this.loginUrl = settings.loginUrl;
    this.showRemaining = settings.showRemaining;
    this.isHttps = settings.base?.protocol === 'https:';
    this.#views = new LoginViews(settings, flow, mountPath);
    this.challenge = challenge && new LoginChallenge(challenge.provider, challenge.signer, internals, this.#views);
    this.#unlock = sendUnlockLink && new UnlockRoutes(settings, flow, this.#views, sendUnlockLink);
    flow.registerPages(this);
  }

  /** `undefined` for a request that is not for the pages. */
  serve(exchange: Exchange): Reply | Promise<Reply> | undefined {
    this.#views.noteMount(exchange);
    const { method, target } = exchange;
    const page = /^\/([\w-]+)\/?(?:\?|$)/.exec(target)?.[1]?.toLowerCase() ?? '';
    const reads = method === 'GET' || method === 'HEAD';
    const serving = this.#serveQuery(exchange);
    if (serving) return serving;
    if (reads && FAILURE_PAGES.includes(page)) return this.render(exchange, 200, page);
    if (page !== 'unlock') return undefined;
    if (reads) return this.#unlock?.get(exchange, queryOf(target));
    return method === 'POST' ? this.#unlock?.post(exchange) : undefined;
  }

  /** Any template. It gives no promise unless a challenge has to be looked into, or there is a layout. */
  render(exchange: Exchange, status: number, view: string, data = {}): Reply | Promise<Reply> {
    // The application's own route gets these, where it renders a page outside the mount.
    const serving = this.#serveQuery(exchange);
    if (serving) return serving;
    const chosen = this.#choose(exchange, view);
    const page = { ...chosen, data: { ...chosen.data, ...data } };
    if (page.asks) return this.#renderWithChallenge(exchange, status, page);
    return this.#views.render(exchange, status, page.view, page.data, page.policy);
  }

  /** For a login that could not be read or checked, on a host that has no error handler to pass it to. */
  problem(exchange: Exchange, error: LockoutError, json = false): Reply | Promise<Reply> {
    const { status, code, message: detail } = error;
    if (json || this.flow.answersJson(exchange)) return problemReply({ type: 'about:blank', status, code, detail });
    return this.#views.render(exchange, status, 'parts/problem', { message: this.#views.describe(exchange, error) });
  }

  /** The widget for a login form of the application's own, or nothing if no challenge is due. */
  async challengeHtml(exchange: Exchange): Promise<string> {
    if (!(await this.#asksOnLoginForm(exchange))) return '';
    const widget = await this.#widget(exchange, true);
    return this.#views.fragment(exchange, 'parts/challenge-html', { challenge: widget?.data });
  }

  unlockUrl(exchange: Exchange): string | undefined {
    const path = this.#views.unlockPath(exchange);
    return path && this.#views.origin + path;
  }

  #choose(exchange: Exchange, view: string): Page {
    if (view === 'login-rate-limited') return this.#refusalPage(exchange);
    if (view !== 'login' && view !== 'login-failure') return { view, data: {} };
    const { username, query, csrf, concealed, ...last } = this.#views.lastLogin(exchange);
    if (view === 'login') {
      const data = { username, loginUrl: this.#views.loginUrl(exchange, true) };
      return { view, data, policy: LOGIN_POLICY, asks: this.#asksOnLoginForm(exchange) };
    }
    const remaining = this.showRemaining ? last.remaining : undefined;
    const action = last.action && within(this.loginUrl, query ? `${last.action}?${query}` : last.action);
    if (!action) return { view, data: { remaining, concealed } };
    const data = { remaining, concealed, username, action, csrf: () => exchange.csrfToken() ?? csrf };
    return { view, data, policy: LOGIN_POLICY, asks: this.#isChallengeDue(exchange) };
  }

  #refusalPage(exchange: Exchange): Page {
    const view = 'login-rate-limited';
    const { reason, until } = readRefusalCookie(exchange);
    if (reason === 'confirm') return { view: 'login-confirm-device', data: {} };
    if (reason === 'disabled' || reason === 'capped') return { view, data: { [reason]: true } };
    const left = until === undefined ? undefined : until - this.settings.internals.settings.now();
    const time = left === undefined ? {} : left > 0 ? { waitSeconds: waitSeconds(left) } : { over: true };
    if (reason === 'challenge' && this.challenge) return this.#challengePage(time);
    const noCookies = !headerOf(exchange, 'cookie');
    return { view, data: { ...time, challengeDue: reason === 'challenge', atLeast: reason !== undefined, noCookies } };
  }

  #challengePage(data: object): Page {
    return { view: 'login-challenge', data: { ...data, action: this.challenge?.flow.answerUrl }, asks: true };
  }

  #asksOnLoginForm(exchange: Exchange): boolean | Promise<boolean> {
    if (this.challenge) this.challenge.inForm = true;
    return this.#isChallengeDue(exchange);
  }

  /** Asking on the form itself spares people typing their password twice. */
  #isChallengeDue(exchange: Exchange): boolean | Promise<boolean> {
    if (!this.challenge) return false;
    // On the request of a login, the pass that it came with has just been spent.
    if (!exchange.login && this.challenge.holdsPass(exchange)) return false;
    if (this.#views.lastLogin(exchange).challenged) return true;
    const { site } = this.settings.internals;
    return !heldDevices(this.flow, exchange) && (site?.needsChallenge(exchange.address) ?? false);
  }

  /** On a page of the application's, the scripts must suit the application's policy. */
  async #widget(exchange: Exchange, inOwnPage: boolean): Promise<Widget | undefined> {
    const widget = await this.challenge?.widget(exchange, inOwnPage ? this.#views.anyPagePath(exchange) : undefined);
    const nonce = inOwnPage && exchange.cspNonce();
    return widget && nonce ? { ...widget, data: { ...widget.data, nonce } } : widget;
  }

  async #renderWithChallenge(exchange: Exchange, status: number, page: Page): Promise<Reply> {
    const widget = (await page.asks) ? await this.#widget(exchange, this.settings.layout !== undefined) : undefined;
    const data = { ...page.data, challenge: widget?.data };
    return this.#views.render(exchange, status, page.view, data, { ...page.policy, ...widget?.policy });
  }

  /** Answers a request for a script or a new challenge, or with a challenge's answer. `undefined` for any other. */
  #serveQuery(exchange: Exchange): Reply | Promise<Reply> | undefined {
    if (exchange.method === 'GET' && exchange.target.endsWith(FORM_SCRIPT_QUERY)) return this.#views.formScript();
    const { challenge } = this;
    const route = challenge?.flow.routeOf(exchange);
    if (!challenge || !route) return undefined;
    return route === 'answer' ? this.#takeAnswer(exchange, challenge) : challenge.serve(exchange, route);
  }

  async #takeAnswer(exchange: Exchange, challenge: LoginChallenge): Promise<Reply> {
    let status = 403;
    try {
      const pass = await challenge.takeAnswer(exchange);
      if (pass) return withAdditions(redirectReply(this.#views.loginUrl(exchange)), { cookies: [pass] });
    } catch (error) {
      if (!(error instanceof LockoutError)) throw error;
      status = error.status;
    }
    const page = this.#challengePage({ problem: status < 500 ? 'wrong' : 'unavailable' });
    return this.#renderWithChallenge(exchange, status, page);
  }
}

/** A sibling subdomain can plant a cookie, and must not choose where a password goes: only to `loginUrl` or below. */
function within(loginUrl: string, action: string): string | undefined {
  const login = URL.parse(loginUrl, 'http://own');
  const url = URL.parse(action, 'http://own');
  if (!login || url?.origin !== login.origin || url.origin !== 'http://own' || url.pathname.startsWith('//')) return;
  const below = url.pathname.startsWith(`${login.pathname}/`) && /^[\w/-]+$/.test(url.pathname);
  return url.pathname === login.pathname || below ? url.pathname + url.search : undefined;
}

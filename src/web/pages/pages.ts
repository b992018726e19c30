import { LockoutError } from '../../errors.js';
import type { Cookie } from '../../http/cookies.js';
import { type Exchange, queryOf } from '../../http/exchange.js';
import { type Reply, redirectReply, withAdditions } from '../../http/reply.js';
import type { CspDirectives } from '../../http/views.js';
import { describeWait } from '../../options/duration.js';
import { heldDevices } from '../devices.js';
import { readRefusalCookie } from '../failure.js';
import type { LoginFlow, LoginPages } from '../login.js';
import { LoginChallenge } from './challenge.js';
import type { PagesSettings } from './options.js';
import { LoginViews } from './render.js';
import { readRetryCookie, repeatableForm, retryCookie } from './retry.js';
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
  readonly challenge: LoginChallenge | undefined;
  readonly #views: LoginViews;
  readonly #unlock: UnlockRoutes | undefined;

  constructor(
    private readonly settings: PagesSettings,
    flow: LoginFlow,
  ) {
    const { challenge, unlock, internals } = settings;
    this.loginUrl = settings.loginUrl;
    this.showRemaining = settings.showRemaining;
    this.challenge = challenge && new LoginChallenge(challenge.provider, challenge.signer, internals);
    this.#views = new LoginViews(settings, flow.forms);
    this.#unlock = unlock && new UnlockRoutes(settings, unlock, this.#views);
    flow.registerPages(this);
  }

  /** `undefined` for a request that is not for the pages. */
  serve(exchange: Exchange): Reply | Promise<Reply> | undefined {
    const { method, target } = exchange;
    const page = /^\/([\w-]+)\/?(?:\?|$)/.exec(target)?.[1]?.toLowerCase() ?? '';
    const reads = method === 'GET' || method === 'HEAD';
    const serving = this.#serveChallenge(exchange);
    if (serving) return serving;
    if (reads && FAILURE_PAGES.includes(page)) return this.render(exchange, 200, page);
    if (page !== 'unlock') return undefined;
    if (reads) return this.#unlock?.get(exchange, queryOf(target));
    return method === 'POST' ? this.#unlock?.post(exchange) : undefined;
  }

  /** Any template. It gives no promise unless a challenge has to be looked into. */
  render(exchange: Exchange, status: number, view: string, data = {}): Reply | Promise<Reply> {
    // The application's own route gets these, where it renders a page outside the mount.
    const serving = this.#serveChallenge(exchange);
    if (serving) return serving;
    const chosen = this.#choose(exchange, view);
    const page = { ...chosen, data: { ...chosen.data, ...data } };
    if (page.asks) return this.#renderWithChallenge(exchange, status, page);
    return this.#views.render(exchange, status, page.view, page.data, page.policy);
  }

  retryCookie(exchange: Exchange, remaining: number | undefined): Cookie {
    const form = repeatableForm(exchange, Object.values(this.#views.loginFields()), this.challenge?.flow.field);
    return retryCookie({ ...form, remaining, challenged: this.challenge?.holdsSolution(exchange) });
  }

  #choose(exchange: Exchange, view: string): Page {
    if (view === 'login-rate-limited') return this.#refusalPage(exchange);
    if (view !== 'login' && view !== 'login-failure') return { view, data: {} };
    const { action, csrf, challenged, ...retry } = readRetryCookie(exchange, this.settings.loginUrl);
    if (view === 'login') {
      const wasDue = challenged || readRefusalCookie(exchange).reason === 'challenge';
      // The cookies outlast a login that has made the browser trusted since.
      const trusted = heldDevices(this.settings.internals, exchange);
      return { view, data: {}, policy: LOGIN_POLICY, asks: !trusted && this.#isChallengeDue(exchange, wasDue) };
    }
    const remaining = this.showRemaining ? retry.remaining : undefined;
    if (!action) return { view, data: { remaining } };
    const data = { remaining, action, csrf: () => exchange.csrfToken() ?? csrf };
    return { view, data, policy: LOGIN_POLICY, asks: this.#isChallengeDue(exchange, challenged) };
  }

  #refusalPage(exchange: Exchange): Page {
    const { reason, until } = readRefusalCookie(exchange);
    const left = until === undefined ? undefined : until - this.settings.internals.settings.now();
    const wait = left !== undefined && left > 0 ? describeWait(left) : undefined;
    if (reason === 'challenge' && this.challenge) return this.#challengePage({ ...wait });
    const flags = reason === 'challenge' ? { challengeDue: true } : reason && { [reason]: true };
    return { view: 'login-rate-limited', data: { ...flags, ...(wait ?? (left !== undefined && { over: true })) } };
  }

  #challengePage(data: object): Page {
    return { view: 'login-challenge', data: { ...data, action: this.challenge?.flow.answerUrl }, asks: true };
  }

  /** Asking on the form itself spares people typing their password twice. */
  #isChallengeDue(exchange: Exchange, wasDue: boolean | undefined): boolean | Promise<boolean> {
    const { internals } = this.settings;
    if (!this.challenge || this.challenge.holdsPass(exchange)) return false;
    if (wasDue) return true;
    return !heldDevices(internals, exchange) && (internals.site?.needsChallenge(exchange.address) ?? false);
  }

  async #renderWithChallenge(exchange: Exchange, status: number, page: Page): Promise<Reply> {
    const widget = (await page.asks) ? await this.challenge?.widget(exchange) : undefined;
    const data = { ...page.data, challenge: widget?.data };
    return this.#views.render(exchange, status, page.view, data, { ...page.policy, ...widget?.policy });
  }

  /** Answers a request for the widget's script or with its answer. `undefined` for any other. */
  #serveChallenge(exchange: Exchange): Promise<Reply> | undefined {
    const { challenge } = this;
    const route = challenge?.flow.routeOf(exchange);
    if (!challenge || !route) return undefined;
    return route === 'script' ? challenge.flow.script() : this.#takeAnswer(exchange, challenge);
  }

  async #takeAnswer(exchange: Exchange, challenge: LoginChallenge): Promise<Reply> {
    let status = 403;
    try {
      const pass = await challenge.takeAnswer(exchange);
      if (pass) return withAdditions(redirectReply(this.settings.loginUrl), { cookies: [pass] });
    } catch (error) {
      if (!(error instanceof LockoutError)) throw error;
      status = error.status;
    }
    const page = this.#challengePage({ problem: status < 500 ? 'wrong' : 'unavailable' });
    return this.#renderWithChallenge(exchange, status, page);
  }
}

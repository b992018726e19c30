import type { IncomingMessage, ServerResponse } from 'node:http';
import { ChallengeWidget } from '../challenge/widget.js';
import { LockoutError } from '../errors.js';
import { clientAddress } from '../http/client-address.js';
import { csrfTokenOf } from '../http/csrf-token.js';
import { readRefusalCookie } from '../http/refusal-cookie.js';
import { redirect } from '../http/response.js';
import type { CspDirectives } from '../http/views.js';
import { describeWait } from '../http/wait.js';
import { heldDevices } from '../passport/device-cookie.js';
import type { LoginChallenge } from './login-challenge.js';
import type { PagesSettings } from './options.js';
import type { PageSender } from './page-sender.js';
import { readRetryCookie } from './retry-cookie.js';

// Queries on the page's own path, since the login page is sent from outside the mount and cannot know its path.
const SCRIPT_URL = '?lockout-pages=script';
const ANSWER_URL = '?lockout-pages=answer';
/** Browsers hold the redirects after a form to form-action too, and a login may end on another site. */
const LOGIN_POLICY: CspDirectives = { 'form-action': false };

/** A template, its data, and whether it is to show a challenge. */
type Page = { view: string; data: object; policy?: CspDirectives; asks?: boolean | Promise<boolean> };

/** The login page and the pages for a failed login, with a challenge on them when one is due. */
export class LoginPages {
  readonly #widget: ChallengeWidget | undefined;

  constructor(
    private readonly settings: PagesSettings,
    private readonly sender: PageSender,
    private readonly challenge: LoginChallenge | undefined,
  ) {
    this.#widget = settings.challenge && new ChallengeWidget(settings.challenge.provider, SCRIPT_URL);
  }

  /** Answers a request for the widget's script or with its answer. `undefined` for any other. */
  serveChallenge(req: IncomingMessage, res: ServerResponse): Promise<void> | undefined {
    if (req.method === 'GET' && req.url?.endsWith(SCRIPT_URL)) return this.#widget?.sendScript(res);
    if (req.method === 'POST' && req.url?.endsWith(ANSWER_URL)) return this.challenge && this.#takeAnswer(req, res);
    return undefined;
  }

  /** Sends any template. It is done on return, unless a challenge has to be looked into. */
  send(req: IncomingMessage, res: ServerResponse, status: number, view: string, data = {}): Promise<void> | undefined {
    const page = this.#choose(req, view);
    const all = { ...page, data: { ...page.data, ...data } };
    if (page.asks) return this.#sendWithChallenge(req, res, status, all);
    this.sender.send(req, res, status, all.view, all.data, all.policy);
    return undefined;
  }

  #choose(req: IncomingMessage, view: string): Page {
    if (view === 'login-rate-limited') return this.#refusalPage(req);
    if (view !== 'login' && view !== 'login-failure') return { view, data: {} };
    const { action, csrf, challenged, ...retry } = readRetryCookie(req, this.settings.loginUrl);
    if (view === 'login') {
      const wasDue = challenged || readRefusalCookie(req).reason === 'challenge';
      // The cookies outlast a login that has made the browser trusted since.
      const trusted = heldDevices(this.settings.internals, req);
      return { view, data: {}, policy: LOGIN_POLICY, asks: !trusted && this.#isChallengeDue(req, wasDue) };
    }
    const remaining = this.settings.showRemaining ? retry.remaining : undefined;
    if (!action) return { view, data: { remaining } };
    const data = { remaining, action, csrf: () => csrfTokenOf(req) ?? csrf };
    return { view, data, policy: LOGIN_POLICY, asks: this.#isChallengeDue(req, challenged) };
  }

  #refusalPage(req: IncomingMessage): Page {
    const { reason, until } = readRefusalCookie(req);
    const left = until === undefined ? undefined : until - this.settings.internals.settings.now();
    const wait = left !== undefined && left > 0 ? describeWait(left) : undefined;
    if (reason === 'challenge' && this.challenge) return challengePage({ ...wait });
    const flags = reason === 'challenge' ? { challengeDue: true } : reason && { [reason]: true };
    return { view: 'login-rate-limited', data: { ...flags, ...(wait ?? (left !== undefined && { over: true })) } };
  }

  /** Asking on the form itself spares people typing their password twice. */
  #isChallengeDue(req: IncomingMessage, wasDue: boolean | undefined): boolean | Promise<boolean> {
    const { internals } = this.settings;
    if (!this.challenge || this.challenge.holdsPass(req)) return false;
    if (wasDue) return true;
    return !heldDevices(internals, req) && (internals.site?.needsChallenge(clientAddress(req)) ?? false);
  }

  async #sendWithChallenge(req: IncomingMessage, res: ServerResponse, status: number, page: Page): Promise<void> {
    const context = (await page.asks) && this.challenge?.contextFor(req);
    const widget = context ? await this.#widget?.create(context) : undefined;
    const data = { ...page.data, challenge: widget?.data };
    this.sender.send(req, res, status, page.view, data, { ...page.policy, ...widget?.policy });
  }

  async #takeAnswer(req: IncomingMessage, res: ServerResponse): Promise<void> {
    let status = 403;
    try {
      if (await this.challenge?.takeAnswer(req, res)) {
        return redirect(res, this.settings.loginUrl);
      }
    } catch (error) {
      if (!(error instanceof LockoutError)) throw error;
      status = error.status;
    }
    await this.#sendWithChallenge(req, res, status, challengePage({ problem: status < 500 ? 'wrong' : 'unavailable' }));
  }
}

function challengePage(data: object): Page {
  return { view: 'login-challenge', data: { ...data, action: ANSWER_URL }, asks: true };
}

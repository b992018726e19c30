import { randomBytes } from 'node:crypto';
import { badInput, LockoutError } from '../../errors.js';
import { crossSite, readTexts } from '../../http/body.js';
import { readCookie } from '../../http/cookies.js';
import { type Exchange, isCrossSite } from '../../http/exchange.js';
import { jsonReply, problemReply, type Reply, withAdditions } from '../../http/reply.js';
import { LONGEST_NAME, namesOf } from '../../lockout/names.js';
import { HOUR } from '../../options/duration.js';
import { cookieDevices, deviceCookie, heldDevices } from '../devices.js';
import type { LoginFlow } from '../flow.js';
import { forgetRefusal, retryCookie } from '../retry.js';
import { UnlockLinkSender } from './link-sender.js';
import type { PagesSettings, UnlockLink } from './options.js';
import type { LoginViews } from './render.js';

const MAX_FORM_BYTES = 16 * 1024;
/** Random, and set when a link is opened. It tells a second click in that browser from anyone else's. */
const BROWSER_COOKIE = 'lockout_link';

/** One answer in both renderings: a template with its data, and JSON or a problem. */
type Answer = { status: number; view: string; data?: object } & ({ json: object } | { error: LockoutError });

/** The self-service flow at /unlock: ask for a link, open it, confirm. */
export class UnlockRoutes {
  readonly #links: UnlockLinkSender;

  constructor(
    private readonly settings: PagesSettings,
    private readonly flow: LoginFlow,
    private readonly views: LoginViews,
    send: (link: UnlockLink) => unknown,
  ) {
    this.#links = new UnlockLinkSender(settings.internals, send);
    settings.internals.links.offered = true;
  }

  /** Changes nothing and checks nothing, since mail scanners open links too. */
  async get(exchange: Exchange, query: URLSearchParams): Promise<Reply> {
    const token = query.get('token');
    const { views } = this;
    if (!token) return views.render(exchange, 200, 'unlock-request', { username: views.lastLogin(exchange).username });
    const value = browserOf(exchange) ?? randomBytes(16).toString('base64url');
    const reply = await views.render(exchange, 200, 'unlock-confirm', { token });
    return withAdditions(reply, { cookies: [{ name: BROWSER_COOKIE, value, maxAge: HOUR }] });
  }

  async post(exchange: Exchange): Promise<Reply> {
    let token: string | null = null;
    try {
      if (isCrossSite(exchange, this.settings.origins)) throw crossSite();
      const form = await readTexts(exchange, MAX_FORM_BYTES);
      token = form.get('token');
      return await (token ? this.#redeem(exchange, token) : this.#request(exchange, form.get('username') ?? ''));
    } catch (error) {
      if (!(error instanceof LockoutError)) throw error;
      const data = { token, message: this.views.describe(exchange, error) };
      return this.#reply(exchange, {
        status: error.status,
        view: token ? 'unlock-confirm' : 'unlock-request',
        data,
        error,
      });
    }
  }

  async #request(exchange: Exchange, username: string): Promise<Reply> {
    const texts = this.views.texts(exchange);
    if (username.trim() === '' || username.length > LONGEST_NAME) {
      const message = texts.text(username.trim() ? 'error.longName' : 'error.noName', { count: LONGEST_NAME });
      return this.#reply(exchange, {
        status: 400,
        view: 'unlock-request',
        data: { message },
        error: badInput(message),
      });
    }
    const { internals, nameOf } = this.settings;
    const names = namesOf(internals.settings, username, nameOf && ((name) => nameOf(exchange.req as never, name)));
    const ip = exchange.address;
    const { retryAfter } = (await internals.links.admit(ip)) ?? {};
    const data = { waitSeconds: retryAfter };
    const reply = await this.#reply(exchange, { status: 202, view: 'unlock-sent', data, json: { retryAfter } });
    const pageUrl = this.views.origin + this.views.unlockPath(exchange);
    this.#links.add({ names, ip, admitted: retryAfter === undefined, pageUrl, locale: texts.locale });
    return reply;
  }

  async #redeem(exchange: Exchange, token: string): Promise<Reply> {
    const { flow } = this;
    const browser = flow.answersJson(exchange) ? undefined : browserOf(exchange);
    const holder = { browser, held: cookieDevices(flow, exchange), shown: heldDevices(flow, exchange) };
    const redeemed = await flow.internals.links.redeem(token, holder);
    if (!redeemed) {
      const error = new LockoutError('This link has expired, has been used, or is not whole.', 'BAD_LINK', 400);
      return this.#reply(exchange, { status: 400, view: 'unlock-invalid', error });
    }
    const { username, capped, deviceToken, cookie } = redeemed;
    const last = this.views.lastLogin(exchange);
    const cookies = [
      ...(cookie ? [deviceCookie(flow, exchange, cookie)] : []),
      ...(last.challenged ? [retryCookie({ username: last.username, query: last.query })] : []),
      ...forgetRefusal(exchange),
    ];
    const answer = { status: 200, view: 'unlock-done', data: { username, capped }, json: { username, deviceToken } };
    return withAdditions(await this.#reply(exchange, answer), { cookies });
  }

  #reply(exchange: Exchange, answer: Answer): Reply | Promise<Reply> {
    const { status, view, data } = answer;
    if (!this.flow.answersJson(exchange)) return this.views.render(exchange, status === 202 ? 200 : status, view, data);
    if ('json' in answer) return jsonReply(status, answer.json);
    return problemReply({ type: 'about:blank', status, code: answer.error.code, detail: answer.error.message });
  }
}

function browserOf(exchange: Exchange): string | undefined {
  return /^[\w-]{22}$/.exec(readCookie(exchange, BROWSER_COOKIE) ?? '')?.[0];
}

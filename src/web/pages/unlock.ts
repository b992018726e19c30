import { LockoutError } from '../../errors.js';
import { readForm } from '../../http/body.js';
import type { Cookie } from '../../http/cookies.js';
import { type Exchange, isCrossSite } from '../../http/exchange.js';
import { type Reply, withAdditions } from '../../http/reply.js';
import { LONGEST_NAME, namesOf } from '../../lockout/names.js';
import { deviceCookie, trustBrowser } from '../devices.js';
import { UnlockLinkSender } from './link-sender.js';
import type { PagesSettings } from './options.js';
import type { LoginViews } from './render.js';

const MAX_FORM_BYTES = 16 * 1024;

/** The self-service flow at /unlock: ask for a link, open it, confirm. */
export class UnlockRoutes {
  readonly #links: UnlockLinkSender;
  readonly #origin: string;

  constructor(
    private readonly settings: PagesSettings,
    { base, send }: NonNullable<PagesSettings['unlock']>,
    private readonly views: LoginViews,
  ) {
    this.#links = new UnlockLinkSender(settings.lockout, settings.internals, send);
    this.#origin = base.origin;
    settings.internals.links.offered = true;
  }

  /** Changes nothing and checks nothing, since mail scanners open links too. */
  get(exchange: Exchange, query: URLSearchParams): Reply {
    const token = query.get('token');
    return this.views.render(exchange, 200, token ? 'unlock-confirm' : 'unlock-request', { token });
  }

  async post(exchange: Exchange): Promise<Reply> {
    let token: string | null = null;
    try {
      if (isCrossSite(exchange, this.#origin)) {
        throw new LockoutError('That form came from another site, so nothing was done.', 'CROSS_SITE', 403);
      }
      const form = await readForm(exchange, MAX_FORM_BYTES);
      token = form.get('token');
      return token ? await this.#redeemLink(exchange, token) : this.#requestLink(exchange, form.get('username') ?? '');
    } catch (error) {
      if (!(error instanceof LockoutError)) throw error;
      const view = token ? 'unlock-confirm' : 'unlock-request';
      return this.views.render(exchange, error.status, view, { token, message: error.message });
    }
  }

  #requestLink(exchange: Exchange, username: string): Reply {
    if (username.trim() === '' || username.length > LONGEST_NAME) {
      const message = username.trim() ? `A username has at most ${LONGEST_NAME} characters.` : 'Enter your username.';
      return this.views.render(exchange, 400, 'unlock-request', { message });
    }
    const { internals, nameOf } = this.settings;
    const names = namesOf(internals.settings, username, nameOf && ((name) => nameOf(exchange.req, name)));
    const reply = this.views.render(exchange, 200, 'unlock-sent');
    this.#links.add(names, exchange.address, this.#origin + this.views.unlockUrl(exchange));
    return reply;
  }

  async #redeemLink(exchange: Exchange, token: string): Promise<Reply> {
    const { lockout } = this.settings;
    const { username, deviceToken } = (await lockout.redeemUnlockToken(token)) ?? {};
    if (username === undefined) return this.views.render(exchange, 400, 'unlock-invalid');
    const cookies = await this.#trust(exchange, username, deviceToken);
    const capped = deviceToken && (await lockout.status(username).catch(() => undefined))?.capped;
    return withAdditions(this.views.render(exchange, 200, 'unlock-done', { username, capped }), { cookies });
  }

  async #trust(exchange: Exchange, username: string, deviceToken: string | undefined): Promise<Cookie[]> {
    const { internals } = this.settings;
    if (!internals.settings.trustedDevices) return [];
    try {
      return [await trustBrowser(internals, exchange, username)];
    } catch (error) {
      if (!(error instanceof LockoutError)) throw error;
      // The link is spent, which an outage now must not hide. Under a cap, the cookie is all that it gave.
      return deviceToken ? [deviceCookie(internals, deviceToken)] : [];
    }
  }
}

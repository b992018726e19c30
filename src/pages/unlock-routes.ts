import type { IncomingMessage, ServerResponse } from 'node:http';
import { LockoutError } from '../errors.js';
import { readForm } from '../http/body.js';
import { clientAddress } from '../http/client-address.js';
import { LONGEST_NAME, namesOf } from '../lockout/names.js';
import { setDeviceCookie, trustBrowser } from '../passport/device-cookie.js';
import { isCrossSite } from './cross-site.js';
import { UnlockLinkSender } from './link-sender.js';
import type { PagesSettings } from './options.js';
import type { PageSender } from './page-sender.js';

const MAX_FORM_BYTES = 16 * 1024;

/** The self-service flow at /unlock: ask for a link, open it, confirm. */
export class UnlockRoutes {
  readonly #links: UnlockLinkSender;
  readonly #origin: string;

  constructor(
    private readonly settings: PagesSettings,
    { base, send }: NonNullable<PagesSettings['unlock']>,
    private readonly pages: PageSender,
  ) {
    this.#links = new UnlockLinkSender(settings.lockout, settings.internals, send);
    this.#origin = base.origin;
    settings.internals.links.offered = true;
  }

  /** Changes nothing and checks nothing, since mail scanners open links too. */
  get(req: IncomingMessage, res: ServerResponse, query: URLSearchParams): void {
    const token = query.get('token');
    this.pages.send(req, res, 200, token ? 'unlock-confirm' : 'unlock-request', { token });
  }

  async post(req: IncomingMessage, res: ServerResponse): Promise<void> {
    let token: string | null = null;
    try {
      if (isCrossSite(req, this.#origin)) {
        throw new LockoutError('That form came from another site, so nothing was done.', 'CROSS_SITE', 403);
      }
      const form = await readForm(req, MAX_FORM_BYTES);
      token = form.get('token');
      if (token) await this.#redeemLink(req, res, token);
      else this.#requestLink(req, res, form.get('username') ?? '');
    } catch (error) {
      if (!(error instanceof LockoutError)) throw error;
      const view = token ? 'unlock-confirm' : 'unlock-request';
      this.pages.send(req, res, error.status, view, { token, message: error.message });
    }
  }

  #requestLink(req: IncomingMessage, res: ServerResponse, username: string): void {
    if (username.trim() === '' || username.length > LONGEST_NAME) {
      const message = username.trim() ? `A username has at most ${LONGEST_NAME} characters.` : 'Enter your username.';
      this.pages.send(req, res, 400, 'unlock-request', { message });
      return;
    }
    const { internals, nameOf } = this.settings;
    const names = namesOf(internals.settings, username, nameOf && ((name) => nameOf(req, name)));
    const ip = clientAddress(req);
    this.pages.send(req, res, 200, 'unlock-sent');
    this.#links.add(names, ip, this.#origin + this.pages.unlockUrl(req));
  }

  async #redeemLink(req: IncomingMessage, res: ServerResponse, token: string): Promise<void> {
    const { lockout, internals } = this.settings;
    const { username, deviceToken } = (await lockout.redeemUnlockToken(token)) ?? {};
    if (username === undefined) return this.pages.send(req, res, 400, 'unlock-invalid');
    // The link is spent, which an outage now must not hide. Under a cap, the cookie is all that it gave.
    await trustBrowser(internals, req, username, res).catch((error) => {
      if (!(error instanceof LockoutError)) throw error;
      if (deviceToken) setDeviceCookie(internals, req, deviceToken, res);
    });
    const capped = deviceToken && (await lockout.status(username).catch(() => undefined))?.capped;
    this.pages.send(req, res, 200, 'unlock-done', { username, capped });
  }
}

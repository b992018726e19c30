import type { IncomingMessage, ServerResponse } from 'node:http';
import { addressKey } from '../address/key.js';
import { LockoutError } from '../errors.js';
import { readForm } from '../http/body.js';
import { clientAddress } from '../http/client-address.js';
import { lockoutInternals } from '../lockout/internals.js';
import { LONGEST_NAME } from '../lockout/names.js';
import type { Lockout } from '../lockout/types.js';
import { trustBrowser } from '../passport/device-cookie.js';
import { isCrossSite } from './cross-site.js';
import { UnlockLinkSender } from './link-sender.js';

const MAX_FORM_BYTES = 16 * 1024;

type SendPage = (req: IncomingMessage, res: ServerResponse, status: number, view: string, data?: object) => void;
type LinkOptions = { base: URL; send: (link: { username: string; url: string }) => unknown };

/** The self-service flow at /unlock: ask for a link, open it, confirm. */
export class UnlockRoutes {
  readonly #lockout: Lockout;
  readonly #base: URL;
  readonly #sender: UnlockLinkSender;
  readonly #sendPage: SendPage;

  constructor(lockout: Lockout, { base, send }: LinkOptions, sendPage: SendPage) {
    const { settings, events } = lockoutInternals(lockout);
    if (!settings.signer) {
      throw new TypeError('lockoutPages: sendUnlockLink needs signed links. Give createLockout a secret.');
    }
    this.#lockout = lockout;
    this.#base = base;
    this.#sender = new UnlockLinkSender(lockout, send, (code, message) => events.warn(code, message));
    this.#sendPage = sendPage;
  }

  /** The public path of the page: under the path in `baseUrl` if it has one, else under the mount path. */
  path(req: IncomingMessage & { baseUrl?: string }): string {
    const mount = this.#base.pathname === '/' ? (req.baseUrl ?? '') : this.#base.pathname;
    // A mount path with parameters is the client's text, and "//" or "/\" would begin another host's URL.
    return `/${mount}/unlock`.replace(/[/\\]+/g, '/');
  }

  /** Changes nothing and checks nothing, since mail scanners open links too. */
  get(req: IncomingMessage, res: ServerResponse, query: URLSearchParams): void {
    const token = query.get('token');
    this.#sendPage(req, res, 200, token ? 'unlock-confirm' : 'unlock-request', { token });
  }

  async post(req: IncomingMessage, res: ServerResponse): Promise<void> {
    let token: string | null = null;
    try {
      if (isCrossSite(req, this.#base.origin)) {
        throw new LockoutError('That form came from another site, so nothing was done.', 'CROSS_SITE', 403);
      }
      const form = await readForm(req, MAX_FORM_BYTES);
      token = form.get('token');
      if (token) await this.#redeemLink(req, res, token);
      else this.#requestLink(req, res, form.get('username') ?? '');
    } catch (error) {
      if (!(error instanceof LockoutError)) throw error;
      const view = token ? 'unlock-confirm' : 'unlock-request';
      this.#sendPage(req, res, error.status, view, { token, message: error.message });
    }
  }

  #requestLink(req: IncomingMessage, res: ServerResponse, username: string): void {
    if (username.trim() === '' || username.length > LONGEST_NAME) {
      const message = username.trim() ? `A username has at most ${LONGEST_NAME} characters.` : 'Enter your username.';
      this.#sendPage(req, res, 400, 'unlock-request', { message });
      return;
    }
    const address = clientAddress(req);
    this.#sendPage(req, res, 200, 'unlock-sent');
    this.#sender.add(username, this.#base.origin + this.path(req), address && addressKey(address));
  }

  async #redeemLink(req: IncomingMessage, res: ServerResponse, token: string): Promise<void> {
    const unlocked = await this.#lockout.redeemUnlockToken(token);
    if (!unlocked) return this.#sendPage(req, res, 400, 'unlock-invalid');
    try {
      await trustBrowser(lockoutInternals(this.#lockout), req, unlocked.username, res);
    } catch (error) {
      // The link is spent and the account is open, which an outage now must not hide. The next login sets the cookie.
      if (!(error instanceof LockoutError)) throw error;
    }
    this.#sendPage(req, res, 200, 'unlock-done', unlocked);
  }
}

import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ChallengeProvider } from '../../challenge/provider.js';
import type { Reply } from '../../http/reply.js';
import type { Lockout } from '../../lockout/types.js';
import { checkKeys } from '../../options/check.js';
import { LoginFlow } from '../../web/login.js';
import { checkPagesOptions, PAGES_OPTIONS } from '../../web/pages/options.js';
import { Pages } from '../../web/pages/pages.js';
import { NodeExchange } from '../node/exchange.js';

export interface LockoutPagesOptions {
  lockout: Lockout;
  /** A folder whose files replace the built-in templates and stylesheet of the same name. */
  views?: string;
  /** Where the pages send people to log in. Default: `'/login'`. */
  loginUrl?: string;
  /** The site's public origin, or the full public URL of the mount path. Unlock links begin with it. */
  baseUrl?: string;
  /** Turns on self-service unlock. Deliver `url` to the owner of `username`. Needs `baseUrl` and a `secret`. */
  sendUnlockLink?: (link: { username: string; url: string }) => unknown;
  /** Shown when `perSite` or `challengeAfter` asks for a challenge, such as `altcha()`. Needs a `secret`. */
  challenge?: ChallengeProvider;
  /** The Strategy's `nameOf`, for the name that is typed into the unlock form. */
  nameOf?(req: IncomingMessage, username: string): string;
  /** Tells people how many tries they have left, on the failure page and in JSON. Default: `false`. */
  showRemaining?: boolean;
  /** Directives that replace the pages' own, such as `{ 'script-src': "'self'" }`. `false` drops one. */
  contentSecurityPolicy?: Readonly<Record<string, string | false>>;
}

/** Connect-style middleware. */
export interface LockoutPages {
  (req: IncomingMessage, res: ServerResponse, next: (error?: unknown) => void): void;
  /**
   * Sends `'login'`, another built-in page or a template of your own from `views`, with the status that `res` has.
   * Forms carry `data.csrfToken`, or else `req.csrfToken()`, in a field named `_csrf`.
   */
  render(req: IncomingMessage, res: ServerResponse, view: string, data?: Record<string, unknown>): void;
}

/** Serves the pages that `failureHandler` redirects to and, given `sendUnlockLink`, self-service unlock. */
export function lockoutPages(options: LockoutPagesOptions): LockoutPages {
  checkKeys('lockoutPages', options, PAGES_OPTIONS);
  const settings = checkPagesOptions('lockoutPages', options);
  const pages = new Pages(settings, LoginFlow.of(settings.internals));

  function middleware(req: IncomingMessage, res: ServerResponse, next: (error?: unknown) => void): void {
    const exchange = new NodeExchange(req, res);
    const reply = pages.serve(exchange);
    if (reply) send(exchange, reply, next);
    else next();
  }

  const render: LockoutPages['render'] = (req, res, view, data) => {
    const exchange = new NodeExchange(req, res);
    send(exchange, pages.render(exchange, res.statusCode, view, data), (error) => {
      // The caller has returned. Express's own res.render reports a late error in the same way.
      const { next } = req as { next?: (error: unknown) => void };
      if (next) return next(error);
      settings.internals.events.warn('PAGE_FAILED', `The page "${view}" failed with ${JSON.stringify(String(error))}.`);
      exchange.send({ status: 500 });
    });
  };
  return Object.assign(middleware, { render });
}

function send(exchange: NodeExchange, reply: Reply | Promise<Reply>, onError: (error: unknown) => void): void {
  if (reply instanceof Promise) reply.then((made) => exchange.send(made)).catch(onError);
  else exchange.send(reply);
}

import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Reply } from '../../http/reply.js';
import type { Lockout } from '../../lockout/types.js';
import { checkKeys } from '../../options/check.js';
import { LoginFlow } from '../../web/flow.js';
import { checkPagesOptions, PAGES_OPTIONS, type PagesOptions, type UnlockLink } from '../../web/pages/options.js';
import { Pages } from '../../web/pages/pages.js';
import { NodeExchange } from '../node/exchange.js';

export type { UnlockLink };

export interface LockoutPagesSetup extends PagesOptions<IncomingMessage> {
  lockout: Lockout;
}

/** The same, for a `sendUnlockLink` that needs only the name and the URL. */
export interface LockoutPagesOptions extends LockoutPagesSetup {
  sendUnlockLink?: (link: { username: string; url: string }) => unknown;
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

/** What `lockoutPages` gives. */
export interface FullLockoutPages extends LockoutPages {
  /** The challenge's widget and script, to put inside a login form of your own. `''` unless a challenge is due. */
  challengeHtml(req: IncomingMessage): Promise<string>;
}

/** Serves the pages that `failureHandler` redirects to and, given `sendUnlockLink`, self-service unlock. */
export function lockoutPages(options: LockoutPagesSetup): FullLockoutPages;
// Last, so that `ReturnType` and `Parameters` still fit a stand-in of the application's.
export function lockoutPages(options: LockoutPagesOptions): LockoutPages;
export function lockoutPages(options: LockoutPagesSetup): FullLockoutPages {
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
  return Object.assign(middleware, {
    render,
    challengeHtml: (req: object) => pages.challengeHtml(new NodeExchange(req)),
  });
}

function send(exchange: NodeExchange, reply: Reply | Promise<Reply>, onError: (error: unknown) => void): void {
  if (reply instanceof Promise) reply.then((made) => exchange.send(made)).catch(onError);
  else exchange.send(reply);
}

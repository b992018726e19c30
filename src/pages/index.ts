import type { IncomingMessage, ServerResponse } from 'node:http';
import { pageHooksOf } from '../passport/page-hooks.js';
import { LoginChallenge } from './login-challenge.js';
import { LoginPages } from './login-pages.js';
import { checkOptions, type LockoutPagesOptions } from './options.js';
import { PageSender } from './page-sender.js';
import { repeatableForm, setRetryCookie } from './retry-cookie.js';
import { UnlockRoutes } from './unlock-routes.js';

export type { LockoutPagesOptions };

/** Connect-style middleware. */
export interface LockoutPages {
  (req: IncomingMessage, res: ServerResponse, next: (error?: unknown) => void): void;
  /**
   * Sends `'login'`, another built-in page or a template of your own from `views`, with the status that `res` has.
   * Forms carry `data.csrfToken`, or else `req.csrfToken()`, in a field named `_csrf`.
   */
  render(req: IncomingMessage, res: ServerResponse, view: string, data?: Record<string, unknown>): void;
}

const FAILURE_PAGES = ['login-failure', 'login-disabled', 'login-rate-limited'];

/** Serves the pages that `failureHandler` redirects to and, given `sendUnlockLink`, self-service unlock. */
export function lockoutPages(options: LockoutPagesOptions): LockoutPages {
  const settings = checkOptions(options);
  const { internals, unlock } = settings;
  const hooks = pageHooksOf(options.lockout);
  const sender = new PageSender(settings, hooks);
  const challenge =
    settings.challenge && new LoginChallenge(settings.challenge.provider, settings.challenge.signer, internals);
  const loginPages = new LoginPages(settings, sender, challenge);
  const unlockRoutes = unlock && new UnlockRoutes(settings, unlock, sender);

  if (challenge) hooks.challengePassed = (req) => challenge.holdsSolution(req) && (() => challenge.spendSolution(req));
  if (settings.showRemaining) hooks.showRemaining = true;
  hooks.prepareRetry = (req, res, remaining) => {
    const form = repeatableForm(req, Object.values(sender.loginFields()), settings.challenge?.provider.field);
    setRetryCookie(req, res, { ...form, remaining, challenged: challenge?.holdsSolution(req) });
  };

  function middleware(req: IncomingMessage, res: ServerResponse, next: (error?: unknown) => void): void {
    const [, name = '', query] = /^\/([\w-]+)\/?(?:\?(.*))?$/.exec(req.url ?? '') ?? [];
    const page = name.toLowerCase();
    const reads = req.method === 'GET' || req.method === 'HEAD';
    const serving = loginPages.serveChallenge(req, res);
    if (serving) serving.catch(next);
    else if (reads && FAILURE_PAGES.includes(page)) loginPages.send(req, res, 200, page)?.catch(next);
    else if (unlockRoutes && page === 'unlock' && reads) unlockRoutes.get(req, res, new URLSearchParams(query));
    else if (unlockRoutes && page === 'unlock' && req.method === 'POST') unlockRoutes.post(req, res).catch(next);
    else next();
  }

  const render: LockoutPages['render'] = (req, res, view, data) => {
    const sending = loginPages.serveChallenge(req, res) ?? loginPages.send(req, res, res.statusCode, view, data);
    sending?.catch((error) => {
      // The caller has returned. Express's own res.render reports a late error in the same way.
      const { next } = req as { next?: (error: unknown) => void };
      if (next) return next(error);
      internals.events.warn('PAGE_FAILED', `The page "${view}" failed with ${JSON.stringify(String(error))}.`);
      if (!res.headersSent) res.statusCode = 500;
      res.end();
    });
  };
  return Object.assign(middleware, { render });
}

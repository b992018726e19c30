import type { IncomingMessage, ServerResponse } from 'node:http';
import { readRefusalCookie } from '../http/refusal-cookie.js';
import { PageRenderer } from '../http/views.js';
import { describeWait } from '../http/wait.js';
import { checkOptions, type LockoutPagesOptions } from './options.js';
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
  const { lockout, now, folder, loginUrl, unlock, policy } = checkOptions(options);
  const views = new PageRenderer('lockoutPages', { folder });
  const unlockRoutes = unlock && new UnlockRoutes(lockout, unlock, sendPage);

  function sendPage(req: IncomingMessage, res: ServerResponse, status: number, view: string, data: object = {}): void {
    const locals = {
      loginUrl,
      unlockUrl: unlockRoutes?.path(req),
      // A function, so that a page without a form starts no session.
      csrf: () => (req as { csrfToken?: () => unknown }).csrfToken?.(),
      ...(view === 'login-rate-limited' && describeRefusal(req, now())),
      ...data,
    };
    // Browsers hold the redirects after a form to form-action too, and a login may end on another site.
    views.send(res, status, view, locals, view === 'login' ? { 'form-action': false, ...policy } : policy);
  }

  function middleware(req: IncomingMessage, res: ServerResponse, next: (error?: unknown) => void): void {
    const [, name = '', query] = /^\/([\w-]+)\/?(?:\?(.*))?$/.exec(req.url ?? '') ?? [];
    const page = name.toLowerCase();
    const reads = req.method === 'GET' || req.method === 'HEAD';
    if (reads && FAILURE_PAGES.includes(page)) sendPage(req, res, 200, page);
    else if (unlockRoutes && page === 'unlock' && reads) unlockRoutes.get(req, res, new URLSearchParams(query));
    else if (unlockRoutes && page === 'unlock' && req.method === 'POST') unlockRoutes.post(req, res).catch(next);
    else next();
  }

  const render: LockoutPages['render'] = (req, res, view, data) => sendPage(req, res, res.statusCode, view, data);
  return Object.assign(middleware, { render });
}

function describeRefusal(req: IncomingMessage, now: number): object {
  const refusal = readRefusalCookie(req);
  if (!refusal) return {};
  if (!('until' in refusal)) return { disabled: true };
  return refusal.until > now ? describeWait(refusal.until - now) : { over: true };
}

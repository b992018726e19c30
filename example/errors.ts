import type { ErrorRequestHandler } from 'express';
import type { LockoutPages } from 'passport-lockout/pages';
import { log } from './log.js';

const KEYS: Record<number, string> = { 404: 'app.problem.notFound', 413: 'error.tooLarge', 500: 'error.unavailable' };

/** The last handler: a sentence for the visitor, and for a fault the cause in the log. */
export function errorPage(pages: LockoutPages): ErrorRequestHandler {
  return (error, req, res, next) => {
    const status: number = error?.status >= 400 && error.status < 600 ? error.status : 503;
    if (status >= 500) log('fault', { path: req.path, error });
    if (res.headersSent) return next(error);
    const isJson = req.accepts('html', 'json') === 'json';
    // A form from another tab, or from before Back, that asks for what has been done already.
    const isStale = error?.code === 'EBADCSRFTOKEN';
    if (isStale && !isJson && req.path === (req.user ? '/login' : '/logout')) return res.redirect('/');

    const title = status >= 500 ? 'Something went wrong' : 'That did not work';
    const detail = status >= 500 ? 'The service is unavailable. Try again shortly.' : explain(error);
    res.status(status);
    if (isJson) return res.type('application/problem+json').json({ title, status, detail });
    const key = isStale ? 'app.problem.expired' : (KEYS[Math.min(status, 500)] ?? 'error.unreadable');
    pages.render(req, res, 'problem', { titleKey: status >= 500 ? 'app.problem.fault' : 'error.title', key, detail });
  };
}

function explain(error: { type?: string; errno?: number; message: string }): string {
  // The JSON parser's own message quotes the body, password and all.
  if (error.type === 'entity.parse.failed') return 'The request could not be read: its body is malformed.';
  const fromParser = error.type ?? error.errno;
  return fromParser ? `The request could not be read: ${error.message}.` : error.message;
}

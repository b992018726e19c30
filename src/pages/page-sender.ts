import type { IncomingMessage, ServerResponse } from 'node:http';
import { csrfTokenOf } from '../http/csrf-token.js';
import { type CspDirectives, PageRenderer } from '../http/views.js';
import type { PageHooks } from '../passport/page-hooks.js';
import type { PagesSettings } from './options.js';

const DEFAULT_FIELDS = { usernameField: 'username', passwordField: 'password' };
/** A page without a challenge has none of these, so naming one must not take away what `default-src` allowed. */
const OPENED_BY_DEFAULT_SRC = ['script-src', 'worker-src', 'frame-src', 'connect-src'];

/** Sends a template with what every template gets. */
export class PageSender {
  readonly #renderer: PageRenderer;

  constructor(
    private readonly settings: PagesSettings,
    private readonly hooks: PageHooks,
  ) {
    this.#renderer = new PageRenderer('lockoutPages', { folder: settings.folder });
  }

  /** `needs` is what this page must be allowed, beside what the application has asked for. */
  send(req: IncomingMessage, res: ServerResponse, status: number, view: string, data = {}, needs: CspDirectives = {}) {
    const fields = this.loginFields();
    const all = {
      loginUrl: this.settings.loginUrl,
      unlockUrl: this.unlockUrl(req),
      // A function, so that a page without a form starts no session.
      csrf: () => csrfTokenOf(req),
      ...fields,
      byEmail: /^(\w+\[)?e-?mail/i.test(fields.usernameField),
      ...data,
    };
    this.#renderer.send(res, status, view, all, mergePolicies(needs, this.settings.policy));
  }

  /** The public path of the unlock page: under the path in `baseUrl` if it has one, else under the mount path. */
  unlockUrl(req: IncomingMessage & { baseUrl?: string }): string | undefined {
    const base = this.settings.unlock?.base;
    if (!base) return undefined;
    const mount = base.pathname === '/' ? (req.baseUrl ?? '') : base.pathname;
    // A mount path with parameters is the client's text, and "//" or "/\" would begin another host's URL.
    return `/${mount}/unlock`.replace(/[/\\]+/g, '/');
  }

  /** The names that the lockout's Strategy reads. Of several Strategies, one that reads the usual names comes first. */
  loginFields(): typeof DEFAULT_FIELDS {
    const all = this.hooks.loginFields;
    const usual = all.find((one) => one.usernameField === 'username' && one.passwordField === 'password');
    return usual ?? all[0] ?? DEFAULT_FIELDS;
  }
}

function mergePolicies(needs: CspDirectives, own: CspDirectives): CspDirectives {
  const merged = { ...needs, ...own };
  for (const [directive, needed] of Object.entries(needs)) {
    const inherits = OPENED_BY_DEFAULT_SRC.includes(directive) && !(directive in own);
    const sources = own[inherits ? 'default-src' : directive];
    if (sources === false) merged[directive] = false;
    if (!needed || !sources) continue;
    // A nonce would switch off the application's 'unsafe-inline', and 'none' may not stand beside anything.
    const added = sources.includes("'unsafe-inline'") ? needed.replace(/'nonce-\S+'/, "'self'") : needed;
    merged[directive] = `${sources.replace("'none'", '')} ${added}`.trim();
  }
  return merged;
}

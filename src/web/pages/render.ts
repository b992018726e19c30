import type { Exchange } from '../../http/exchange.js';
import type { Reply } from '../../http/reply.js';
import { type CspDirectives, PageRenderer } from '../../http/views.js';
import type { LoginFields } from '../login.js';
import type { PagesSettings } from './options.js';

const DEFAULT_FIELDS: LoginFields = { usernameField: 'username', passwordField: 'password' };
/** A page without a challenge has none of these, so naming one must not take away what `default-src` allowed. */
const OPENED_BY_DEFAULT_SRC = ['script-src', 'worker-src', 'frame-src', 'connect-src'];

/** Renders a template with what every one of the login's templates gets. */
export class LoginViews {
  readonly #renderer: PageRenderer;

  constructor(
    private readonly settings: PagesSettings,
    private readonly forms: readonly LoginFields[],
  ) {
    this.#renderer = new PageRenderer(settings.owner, { folder: settings.folder });
  }

  /** `needs` is what this page must be allowed, beside what the application has asked for. */
  render(exchange: Exchange, status: number, view: string, data = {}, needs: CspDirectives = {}): Reply {
    const fields = this.loginFields();
    const all = {
      loginUrl: this.settings.loginUrl,
      unlockUrl: this.unlockUrl(exchange),
      // A function, so that a page without a form starts no session.
      csrf: () => exchange.csrfToken(),
      ...fields,
      byEmail: /^(\w+\[)?e-?mail/i.test(fields.usernameField),
      ...data,
    };
    return this.#renderer.render(exchange, status, view, all, mergePolicies(needs, this.settings.policy));
  }

  /** The public path of the unlock page: under the path in `baseUrl` if it has one, else under the mount path. */
  unlockUrl({ mountPath = '' }: Exchange): string | undefined {
    const base = this.settings.unlock?.base;
    if (!base) return undefined;
    // A mount path with parameters is the client's text, and "//" or "/\" would begin another host's URL.
    return `/${base.pathname === '/' ? mountPath : base.pathname}/unlock`.replace(/[/\\]+/g, '/');
  }

  /** The names that the lockout's Strategy reads. Of several Strategies, one that reads the usual names comes first. */
  loginFields(): LoginFields {
    const usual = this.forms.find((one) => one.usernameField === 'username' && one.passwordField === 'password');
    return usual ?? this.forms[0] ?? DEFAULT_FIELDS;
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

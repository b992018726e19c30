import { hasJsonBody } from '../http/body.js';
import type { Cookie } from '../http/cookies.js';
import { type Exchange, formatOf } from '../http/exchange.js';
import type { LockoutInternals } from '../lockout/internals.js';
import type { RetryDetails } from './retry.js';

export type LoginFields = { readonly usernameField: string; readonly passwordField: string };

/** A challenge as JSON describes it. The answer goes into the login's `field`. */
export type WidgetJson = { field: string; script: string; tag: string; attributes: Record<string, string> };

/** What a login needs of the pages. */
export interface LoginPages {
  readonly loginUrl: string;
  readonly showRemaining: boolean;
  /** Whether `baseUrl` says that the site is served over HTTPS. */
  readonly isHttps: boolean;
  /** The whole URL of the unlock routes, where links are on. */
  unlockUrl(exchange: Exchange): string | undefined;
  readonly challenge:
    | {
        readonly field: string;
        /** Whether a login form has been seen to make room for it. */
        readonly inForm: boolean;
        holdsSolution(exchange: Exchange): boolean;
        /** Uses the solution up, and gives whether it was good. Adds to `cookies` what the client is to be sent. */
        spendSolution(exchange: Exchange, cookies: Cookie[]): Promise<boolean>;
        asJson(exchange: Exchange): Promise<WidgetJson>;
      }
    | undefined;
}

/** All that the pages need to know of a login on the same request. */
export type RetriedLogin = { readonly retry: RetryDetails | undefined };

const DEFAULT_FIELDS: LoginFields = { usernameField: 'username', passwordField: 'password' };

/** Where the login forms and the pages of one lockout find each other, so that the application need not wire them. */
export class LoginFlow {
  readonly forms: LoginFields[] = [];
  pages: LoginPages | undefined;
  /** Told of the host's request when its password was right. */
  onRight: ((req: object) => void) | undefined;

  /** `json` is who gets JSON: a client that prefers it, or also one that sent it. */
  constructor(
    readonly internals: LockoutInternals,
    private readonly json: 'preferred' | 'sent' = 'preferred',
  ) {}

  /** The flow that Passport and the Connect middleware share. Other hosts make their own. */
  static of(internals: LockoutInternals): LoginFlow {
    internals.web.flow ??= new LoginFlow(internals);
    return internals.web.flow as LoginFlow;
  }

  answersJson(exchange: Exchange): boolean {
    return formatOf(exchange) === 'json' || (this.json === 'sent' && hasJsonBody(exchange));
  }

  /** The names that a form must post. Of several Strategies, one that reads the usual names comes first. */
  loginFields(): LoginFields {
    const usual = this.forms.find((one) => one.usernameField === 'username' && one.passwordField === 'password');
    return usual ?? this.forms[0] ?? DEFAULT_FIELDS;
  }

  registerPages(pages: LoginPages): void {
    if (pages.challenge) this.internals.reporter.challengeOffered = true;
    const earlier = this.pages;
    this.pages = earlier
      ? {
          loginUrl: earlier.loginUrl,
          showRemaining: pages.showRemaining || earlier.showRemaining,
          isHttps: pages.isHttps || earlier.isHttps,
          unlockUrl: (exchange) => pages.unlockUrl(exchange) ?? earlier.unlockUrl(exchange),
          challenge: pages.challenge ?? earlier.challenge,
        }
      : pages;
    if (!earlier) return;
    const message =
      'lockoutPages was called twice for one lockout, and logins honour only the later challenge. Call it once, and ' +
      'mount the result wherever you need it.';
    // Later, so that the caller can add a listener first.
    queueMicrotask(() => this.internals.events.warn('PAGES_REGISTERED_TWICE', message));
  }
}

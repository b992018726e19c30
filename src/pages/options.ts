import type { CspDirectives } from '../http/views.js';
import { lockoutInternals } from '../lockout/internals.js';
import type { Lockout } from '../lockout/types.js';
import { badOption, checkFunction, checkKeys, checkText } from '../options/check.js';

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
  /** Directives that replace the pages' own, such as `{ 'script-src': "'self'" }`. `false` drops one. */
  contentSecurityPolicy?: Readonly<Record<string, string | false>>;
}

const KEYS = ['lockout', 'views', 'loginUrl', 'baseUrl', 'sendUnlockLink', 'contentSecurityPolicy'];

export function checkOptions(options: LockoutPagesOptions) {
  checkKeys('lockoutPages', options, KEYS);
  const { lockout, views, loginUrl = '/login', baseUrl, sendUnlockLink, contentSecurityPolicy = {} } = options;
  checkFunction('lockoutPages: sendUnlockLink', sendUnlockLink);
  const base = baseUrl === undefined && !sendUnlockLink ? undefined : checkBaseUrl(baseUrl);
  return {
    lockout,
    now: lockoutInternals(lockout, 'lockoutPages: lockout').settings.now,
    folder: views,
    loginUrl: checkText('lockoutPages: loginUrl', loginUrl),
    unlock: base && sendUnlockLink && { base, send: sendUnlockLink },
    policy: checkPolicy(contentSecurityPolicy),
  };
}

function checkBaseUrl(value: unknown): URL {
  const url = typeof value === 'string' && URL.canParse(value) ? new URL(value) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.href === url.origin + url.pathname) return url;
  const expected = 'the public address that unlock links begin with, such as "https://example.com"';
  throw badOption('lockoutPages: baseUrl', expected, value);
}

function checkPolicy(policy: CspDirectives): CspDirectives {
  const name = 'lockoutPages: contentSecurityPolicy';
  if (typeof policy !== 'object' || policy === null || Array.isArray(policy)) {
    throw badOption(name, `an object such as { 'script-src': "'self'" }`, policy);
  }
  for (const [directive, sources] of Object.entries(policy)) {
    if (!/^[a-z-]+$/.test(directive)) throw badOption(`${name}: each key`, 'written like "script-src"', directive);
    if (sources !== false && (typeof sources !== 'string' || /[^ -~]|[;,]/.test(sources))) {
      throw badOption(`${name}["${directive}"]`, 'sources with spaces between them, or false', sources);
    }
  }
  return { ...policy };
}

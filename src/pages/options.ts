import type { IncomingMessage } from 'node:http';
import type { ChallengeProvider } from '../challenge/provider.js';
import type { CspDirectives } from '../http/views.js';
import { lockoutInternals } from '../lockout/internals.js';
import type { Settings } from '../lockout/settings.js';
import type { Lockout } from '../lockout/types.js';
import { badOption, checkBoolean, checkFunction, checkKeys, checkMethods, checkText } from '../options/check.js';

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

const KEYS = [
  'lockout',
  'views',
  'loginUrl',
  'baseUrl',
  'sendUnlockLink',
  'challenge',
  'nameOf',
  'showRemaining',
  'contentSecurityPolicy',
];

/** @internal */
export type PagesSettings = ReturnType<typeof checkOptions>;

/** @internal */
export function checkOptions(options: LockoutPagesOptions) {
  checkKeys('lockoutPages', options, KEYS);
  const { lockout, views, loginUrl = '/login', baseUrl, sendUnlockLink, contentSecurityPolicy = {} } = options;
  checkFunction('lockoutPages: sendUnlockLink', sendUnlockLink);
  const base = baseUrl === undefined && !sendUnlockLink ? undefined : checkBaseUrl(baseUrl);
  const internals = lockoutInternals(lockout, 'lockoutPages: lockout');
  const provider = options.challenge;
  if (provider !== undefined)
    checkMethods('lockoutPages: challenge', provider, ['widget', 'verify'], 'the result of altcha() or siteverify()');
  if (sendUnlockLink) signerFor('sendUnlockLink needs signed links', internals.settings);
  return {
    lockout,
    internals,
    folder: views,
    loginUrl: checkText('lockoutPages: loginUrl', loginUrl),
    unlock: base && sendUnlockLink && { base, send: sendUnlockLink },
    challenge: provider && { provider, signer: signerFor('challenge needs signatures', internals.settings) },
    nameOf: checkFunction('lockoutPages: nameOf', options.nameOf),
    showRemaining: checkBoolean('lockoutPages: showRemaining', options.showRemaining ?? false),
    policy: checkPolicy(contentSecurityPolicy),
  };
}

function signerFor(need: string, { signer }: Settings) {
  if (!signer) throw new TypeError(`lockoutPages: ${need}. Give createLockout a secret.`);
  return signer;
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

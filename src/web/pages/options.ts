import type { ChallengeProvider } from '../../challenge/provider.js';
import type { CspDirectives } from '../../http/views.js';
import { lockoutInternals } from '../../lockout/internals.js';
import type { Settings } from '../../lockout/settings.js';
import type { Lockout } from '../../lockout/types.js';
import { badOption, checkBoolean, checkFunction, checkMethods, checkText } from '../../options/check.js';

/** The options that the pages have on every host. Each host documents them in a type of its own. */
export interface PagesOptions {
  lockout: Lockout;
  views?: string;
  loginUrl?: string;
  baseUrl?: string;
  sendUnlockLink?: (link: { username: string; url: string }) => unknown;
  challenge?: ChallengeProvider;
  nameOf?(req: object, username: string): string;
  showRemaining?: boolean;
  contentSecurityPolicy?: CspDirectives;
}

export const PAGES_OPTIONS = [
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

export type PagesSettings = ReturnType<typeof checkPagesOptions>;

/** `owner` begins error messages, as in `lockoutPages`. */
export function checkPagesOptions(owner: string, options: PagesOptions) {
  const { lockout, views, loginUrl = '/login', baseUrl, sendUnlockLink, contentSecurityPolicy = {} } = options;
  checkFunction(`${owner}: sendUnlockLink`, sendUnlockLink);
  const base = baseUrl === undefined && !sendUnlockLink ? undefined : checkBaseUrl(owner, baseUrl);
  const internals = lockoutInternals(lockout, `${owner}: lockout`);
  const provider = options.challenge;
  if (provider !== undefined)
    checkMethods(`${owner}: challenge`, provider, ['widget', 'verify'], 'the result of altcha() or siteverify()');
  if (sendUnlockLink) signerFor(owner, 'sendUnlockLink needs signed links', internals.settings);
  return {
    owner,
    lockout,
    internals,
    folder: views,
    loginUrl: checkText(`${owner}: loginUrl`, loginUrl),
    unlock: base && sendUnlockLink && { base, send: sendUnlockLink },
    challenge: provider && { provider, signer: signerFor(owner, 'challenge needs signatures', internals.settings) },
    nameOf: checkFunction(`${owner}: nameOf`, options.nameOf),
    showRemaining: checkBoolean(`${owner}: showRemaining`, options.showRemaining ?? false),
    policy: checkPolicy(owner, contentSecurityPolicy),
  };
}

function signerFor(owner: string, need: string, { signer }: Settings) {
  if (!signer) throw new TypeError(`${owner}: ${need}. Give createLockout a secret.`);
  return signer;
}

function checkBaseUrl(owner: string, value: unknown): URL {
  const url = typeof value === 'string' && URL.canParse(value) ? new URL(value) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.href === url.origin + url.pathname) return url;
  const expected = 'the public address that unlock links begin with, such as "https://example.com"';
  throw badOption(`${owner}: baseUrl`, expected, value);
}

function checkPolicy(owner: string, policy: CspDirectives): CspDirectives {
  const name = `${owner}: contentSecurityPolicy`;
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

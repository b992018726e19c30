import type { ChallengeProvider } from '../../challenge/provider.js';
import { Languages } from '../../http/messages.js';
import type { CspDirectives } from '../../http/views.js';
import { lockoutInternals } from '../../lockout/internals.js';
import type { Settings } from '../../lockout/settings.js';
import type { Lockout } from '../../lockout/types.js';
import { badOption, checkBoolean, checkFunction, checkMethods, checkText } from '../../options/check.js';

/** `username` is the account's own name, and `id` its id as text, with `accounts`. `url` ends in `token`. */
export type UnlockLink = { username: string; id?: string; url: string; token: string; locale: string };

/** The options that the pages have on every host, beside `lockout`. `Req` is the host's own request. */
export interface PagesOptions<Req> {
  /** A folder whose files replace the built-in templates and stylesheet of the same name. */
  views?: string;
  /** Puts the site's own layout around a page. The pages then send no styles and no Content-Security-Policy. */
  layout?(page: { title: string; body: string; locale: string; req: Req }): string | Promise<string>;
  /** The language: a tag, `'auto'` for the browser's, or a function that gives a tag. Default: `'en'`. */
  locale?: string | ((req: Req) => string | undefined);
  /** Texts that replace the built-in ones, by language and key. */
  messages?: Readonly<Record<string, Readonly<Record<string, string>>>>;
  /** Where the pages send people to log in. Default: `'/login'`. */
  loginUrl?: string;
  /** The site's public origin, or the full public URL of the mount path. Unlock links begin with it. */
  baseUrl?: string;
  /** Other origins that may post to the pages, such as `https://app.example.com`. */
  origins?: readonly string[];
  /** Turns on self-service unlock. Deliver `url` to the owner of `username`. Needs `baseUrl` and a `secret`. */
  sendUnlockLink?: (link: UnlockLink) => unknown;
  /** Shown when `perSite` or `challengeAfter` asks for a challenge, such as `altcha()`. Needs a `secret`. */
  challenge?: ChallengeProvider;
  /** The name to count for the one that was typed, such as `acme/admin` where tenants share names. */
  nameOf?(req: Req, username: string): string;
  /** Tells people how many tries they have left, on the failure page and in JSON. Default: `false`. */
  showRemaining?: boolean;
  /** Directives that replace the pages' own, such as `{ 'script-src': "'self'" }`. `false` drops one. */
  contentSecurityPolicy?: Readonly<Record<string, string | false>>;
}

export const PAGES_OPTIONS = [
  'lockout',
  'views',
  'layout',
  'locale',
  'messages',
  'loginUrl',
  'baseUrl',
  'origins',
  'sendUnlockLink',
  'challenge',
  'nameOf',
  'showRemaining',
  'contentSecurityPolicy',
];

export type PagesSettings = ReturnType<typeof checkPagesOptions>;

/** `owner` begins error messages, as in `lockoutPages`. */
export function checkPagesOptions(owner: string, options: PagesOptions<never> & { lockout: Lockout }) {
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
    internals,
    folder: views,
    layout: checkFunction(`${owner}: layout`, options.layout),
    languages: new Languages(owner, options),
    loginUrl: checkText(`${owner}: loginUrl`, loginUrl),
    base,
    /** Those that may post to the pages and log in, beside the one that a request is for. */
    origins: [...checkOrigins(owner, options.origins ?? []), ...(base ? [base.origin] : [])],
    sendUnlockLink,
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

function checkOrigins(owner: string, origins: readonly string[]): string[] {
  const expected = 'a list of exact origins, such as ["https://app.example.com"]';
  if (!Array.isArray(origins)) throw badOption(`${owner}: origins`, expected, origins);
  return origins.map((origin) => {
    // Any scheme, since the pages of a phone application have one of their own.
    const url = typeof origin === 'string' && /^[a-z][\w+.-]*:\/\/[^*@/?#\s]+\/?$/i.test(origin) && URL.parse(origin);
    if (!url) throw badOption(`${owner}: origins`, expected, origin);
    return `${url.protocol}//${url.host}`;
  });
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

import { badOption, checkChoice, checkKeys, checkText } from '../options/check.js';
import { SECOND } from '../options/duration.js';
import type { ChallengeProvider } from './provider.js';

export interface SiteverifyOptions {
  /** `'recaptcha'` is its checkbox, version 2. */
  service: 'turnstile' | 'hcaptcha' | 'recaptcha';
  siteKey: string;
  secretKey: string;
  /** Your site's name, or names. An answer that was given on another site is refused. */
  hostname: string | readonly string[];
  /** Replace the service's own, as for a mirror or a test. */
  verifyUrl?: string;
  scriptUrl?: string;
}

const SERVICES = {
  turnstile: {
    className: 'cf-turnstile',
    scriptUrl: 'https://challenges.cloudflare.com/turnstile/v0/api.js',
    verifyUrl: 'https://challenges.cloudflare.com/turnstile/v0/siteverify',
    origins: [],
  },
  hcaptcha: {
    className: 'h-captcha',
    scriptUrl: 'https://js.hcaptcha.com/1/api.js',
    verifyUrl: 'https://api.hcaptcha.com/siteverify',
    origins: ['https://hcaptcha.com', 'https://*.hcaptcha.com'],
  },
  recaptcha: {
    className: 'g-recaptcha',
    scriptUrl: 'https://www.google.com/recaptcha/api.js',
    verifyUrl: 'https://www.google.com/recaptcha/api/siteverify',
    origins: ['https://www.gstatic.com', 'https://recaptcha.google.com'],
  },
};

/** The errors that a visitor's answer can cause. Any other is the site's or the service's. */
const VISITORS_CODES = [
  'missing-input-response',
  'invalid-input-response',
  'expired-input-response',
  'timeout-or-duplicate',
  'already-seen-response',
  'invalid-or-already-seen-response',
  'incorrect-captcha-sol',
  'browser-error',
];

/** Cloudflare Turnstile, hCaptcha or reCAPTCHA. */
export function siteverify(options: SiteverifyOptions): ChallengeProvider {
  checkKeys('siteverify', options, ['service', 'siteKey', 'secretKey', 'hostname', 'verifyUrl', 'scriptUrl']);
  const service = SERVICES[checkChoice('siteverify: service', options.service, ['turnstile', 'hcaptcha', 'recaptcha'])];
  const siteKey = checkText('siteverify: siteKey', options.siteKey);
  const secret = checkText('siteverify: secretKey', options.secretKey);
  const hostnames = checkHostnames(options.hostname);
  const verifyUrl = checkUrl('verifyUrl', options.verifyUrl ?? service.verifyUrl);
  const scriptUrl = checkUrl('scriptUrl', options.scriptUrl ?? service.scriptUrl);
  return {
    field: `${service.className}-response`,
    script: { url: scriptUrl.href },
    origins: [scriptUrl.origin, ...service.origins],
    widget: async () => ({ tag: 'div', attributes: { class: service.className, 'data-sitekey': siteKey } }),

    async verify(answer, { ip, warn = () => {} }) {
      const body = new URLSearchParams({ secret, response: answer, ...(ip && { remoteip: ip }) });
      if (options.service === 'hcaptcha') body.set('sitekey', siteKey);
      const { success, score, hostname } = await askService(verifyUrl, body);
      if (success !== true) return undefined;
      if (score !== undefined) {
        // With such a key, `success` says only that the answer is well formed. A bot's is too.
        warn('CHALLENGE_HAS_SCORE', 'An answer was refused, since the service scored it. Use a checkbox key.');
        return undefined;
      }
      // hCaptcha leaves the name out when it is busy. It has checked the site key.
      if (options.service === 'hcaptcha' && hostname === 'not-provided') return answer;
      if (hostnames.includes(String(hostname).toLowerCase())) return answer;
      warn(
        'CHALLENGE_WRONG_HOSTNAME',
        `An answer was refused, since it was given on ${JSON.stringify(hostname)}. If that is your site, add it to ` +
          "siteverify's hostname.",
      );
      return undefined;
    },
  };
}

/** Rejects if the reply is no verdict on the answer, so that the service's trouble is not held against the visitor. */
async function askService(url: URL, body: URLSearchParams): Promise<Record<string, unknown>> {
  const signal = AbortSignal.timeout(5 * SECOND);
  const response = await fetch(url, { method: 'POST', body, signal, redirect: 'error' });
  const text = await response.text();
  if (!response.ok && response.status !== 400) throw new Error(`The service answered with status ${response.status}.`);
  const reply = JSON.parse(text) as Record<string, unknown>;
  const codes = [reply['error-codes'] ?? []].flat().map(String);
  const trouble = codes.filter((code) => !VISITORS_CODES.includes(code)).join(', ');
  if (trouble.includes('secret')) throw new Error('The service does not accept secretKey.');
  if (trouble) throw new Error(`The service answered with ${trouble}.`);
  if (typeof reply.success !== 'boolean') throw new Error('The service did not say whether the answer is right.');
  return codes.length > 0 ? { success: false } : reply;
}

function checkHostnames(value: unknown): string[] {
  const names = [value].flat();
  if (names.length > 0 && names.every((name) => typeof name === 'string' && /^[\w.-]+$/.test(name))) {
    return (names as string[]).map((name) => name.toLowerCase());
  }
  throw badOption('siteverify: hostname', 'your site\'s name, such as "example.com", or a list of names', value);
}

function checkUrl(name: string, value: string): URL {
  const url = URL.parse(value);
  if (url && /^https?:$/.test(url.protocol)) return url;
  throw badOption(`siteverify: ${name}`, 'an http or https URL', value);
}

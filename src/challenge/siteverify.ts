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

    async verify(answer, { ip }) {
      const body = new URLSearchParams({ secret, response: answer, remoteip: ip });
      if (options.service === 'hcaptcha') body.set('sitekey', siteKey);
      const signal = AbortSignal.timeout(5 * SECOND);
      const response = await fetch(verifyUrl, { method: 'POST', body, signal, redirect: 'error' });
      const result = (await response.json()) as { success?: unknown; hostname?: unknown; 'error-codes'?: unknown };
      if (response.status >= 500) throw new Error(`The service answered with status ${response.status}.`);
      if (String(result['error-codes']).includes('secret')) throw new Error('The service does not accept secretKey.');
      return result.success === true && hostnames.includes(String(result.hostname).toLowerCase()) ? answer : undefined;
    },
  };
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

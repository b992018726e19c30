import { type Cookie, readEveryCookie } from '../http/cookies.js';
import { type Exchange, headerOf } from '../http/exchange.js';
import type { Additions } from '../http/reply.js';
import { DEVICE_LIFE, firstToken, joinTokens } from '../lockout/recovery/device-tokens.js';
import type { AccountRef } from '../lockout/types.js';
import type { LoginFlow } from './flow.js';

/** The tokens that the client holds, in its `Device-Token` header and its cookies, if trusted devices are on. */
export function heldDevices(flow: LoginFlow, exchange: Exchange): string | undefined {
  if (!flow.internals.settings.trustedDevices) return undefined;
  const [header, cookies] = [headerOf(exchange, 'device-token'), cookieDevices(flow, exchange)];
  return header && header !== 'new' ? joinTokens([header, cookies ?? '']) : cookies;
}

/** Only these go back into the cookie, so that no header can fill it. */
export function cookieDevices({ internals }: LoginFlow, exchange: Exchange): string | undefined {
  const values = readEveryCookie(exchange, internals.settings.deviceCookie.name);
  return values.length > 0 ? joinTokens(values) : undefined;
}

export function deviceCookie({ internals, pages }: LoginFlow, exchange: Exchange, tokens: string): Cookie {
  if (pages?.isHttps && !exchange.secure) {
    internals.events.warn(
      'COOKIE_NOT_SECURE',
      '"baseUrl" is an https address, but a request seemed to come over plain HTTP, so its device cookie is not ' +
        'Secure. Have the proxy send X-Forwarded-Proto, and tell your framework to trust it (in Express, "trust proxy").',
    );
  }
  return { ...internals.settings.deviceCookie, value: tokens, maxAge: DEVICE_LIFE };
}

/** Hands over new tokens: all of them in the cookie and, to a client that sent the header, this account's there. */
export function deviceAdditions(flow: LoginFlow, exchange: Exchange, tokens: string): Additions {
  const cookies = [deviceCookie(flow, exchange, tokens)];
  if (headerOf(exchange, 'device-token') === undefined) return { cookies };
  return { cookies, headers: { 'Device-Token': firstToken(tokens), 'Cache-Control': 'no-store' } };
}

/** What makes this client a trusted device of the account outside a login. */
export async function trustBrowser(flow: LoginFlow, exchange: Exchange, who: AccountRef): Promise<Additions> {
  const { settings, devices } = flow.internals;
  if (!settings.trustedDevices) throw new TypeError('trustDevice needs a lockout with "trustedDevices: true".');
  const tokens = await devices.issue(who, cookieDevices(flow, exchange), heldDevices(flow, exchange));
  return deviceAdditions(flow, exchange, tokens);
}

import { type Cookie, readCookie } from '../http/cookies.js';
import type { Exchange } from '../http/exchange.js';
import type { LockoutInternals } from '../lockout/internals.js';
import { DEVICE_LIFE } from '../lockout/recovery/device-tokens.js';

function cookieName({ settings: { namespace } }: LockoutInternals): string {
  return namespace === 'default' ? 'lockout_device' : `lockout_device.${namespace}`;
}

/** The tokens that the browser holds, if trusted devices are on. */
export function heldDevices(internals: LockoutInternals, exchange: Exchange): string | undefined {
  return internals.settings.trustedDevices ? readCookie(exchange, cookieName(internals)) : undefined;
}

export function deviceCookie(internals: LockoutInternals, tokens: string): Cookie {
  return { name: cookieName(internals), value: tokens, maxAge: DEVICE_LIFE };
}

/** The cookie that makes this browser a trusted device of the account outside a login. */
export async function trustBrowser(internals: LockoutInternals, exchange: Exchange, username: string): Promise<Cookie> {
  if (!internals.settings.trustedDevices)
    throw new TypeError('trustDevice needs a lockout with "trustedDevices: true".');
  return deviceCookie(internals, await internals.devices.issue(username, heldDevices(internals, exchange)));
}

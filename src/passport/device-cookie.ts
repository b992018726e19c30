import { addCookie, readCookie } from '../http/cookies.js';
import { responseOf } from '../http/response.js';
import type { Login } from '../lockout/attempt/authorize.js';
import { type LockoutInternals, lockoutInternals } from '../lockout/internals.js';
import { DEVICE_LIFE } from '../lockout/recovery/device-tokens.js';
import type { Lockout } from '../lockout/types.js';

function cookieName({ settings: { namespace } }: LockoutInternals): string {
  return namespace === 'default' ? 'lockout_device' : `lockout_device.${namespace}`;
}

/** The tokens that the browser holds, if trusted devices are on. */
export function heldDevices(internals: LockoutInternals, req: object): string | undefined {
  return internals.settings.trustedDevices ? readCookie(req, cookieName(internals)) : undefined;
}

/** Makes the browser that has just logged in under the normalised `name` a trusted device, or renews its token. */
export function rememberDevice(internals: LockoutInternals, req: object, login: Login, name: string): void {
  if (!internals.settings.trustedDevices) return;
  setDeviceCookie(internals, req, internals.devices.tokenFor(login, name, heldDevices(internals, req)));
}

/**
 * Makes this browser a trusted device of the account outside a login: at sign-up, after a password reset, or for a
 * session that exists already. Call it only for someone who has proved that the account is theirs, before replying.
 */
export async function trustDevice(lockout: Lockout, req: object, username: string): Promise<void> {
  const internals = lockoutInternals(lockout, 'trustDevice: the first argument');
  if (!internals.settings.trustedDevices)
    throw new TypeError('trustDevice needs a lockout with "trustedDevices: true".');
  await trustBrowser(internals, req, username);
}

/** The same where the response is at hand. It does nothing without trusted devices. */
export async function trustBrowser(
  internals: LockoutInternals,
  req: object,
  username: string,
  res = responseOf(req),
): Promise<void> {
  if (!internals.settings.trustedDevices) return;
  setDeviceCookie(internals, req, await internals.devices.issue(username, heldDevices(internals, req)), res);
}

export function setDeviceCookie(internals: LockoutInternals, req: object, tokens: string, res = responseOf(req)): void {
  if (res) addCookie(req, res, cookieName(internals), tokens, DEVICE_LIFE);
  else {
    internals.events.warn(
      'NO_RESPONSE',
      'The device cookie was not set, because the request has no link to its response. Set req.res before ' +
        'authenticating (in Fastify, to the reply).',
    );
  }
}

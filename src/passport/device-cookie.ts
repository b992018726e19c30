import { addCookie, readCookie } from '../http/cookies.js';
import { type HeaderSink, responseOf } from '../http/response.js';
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

/** Makes the browser that has just logged in a trusted device, or renews its token. */
export function rememberDevice(internals: LockoutInternals, req: object, login: Login, username: unknown): void {
  if (!internals.settings.trustedDevices) return;
  const res = responseOf(req);
  const token = internals.devices.afterLogin(login, username, heldDevices(internals, req));
  if (res) {
    addCookie(req, res, cookieName(internals), token, DEVICE_LIFE);
    return;
  }
  internals.events.warn(
    'NO_RESPONSE',
    'The device cookie was not set, because the request has no link to its response. Set req.res before ' +
      'authenticating (in Fastify, to the reply).',
  );
}

/** The same for a browser that has proved itself in another way. */
export async function trustDevice(lockout: Lockout, req: object, res: HeaderSink, username: string): Promise<void> {
  const internals = lockoutInternals(lockout);
  if (!internals.settings.trustedDevices) return;
  const token = await internals.devices.issue(username, heldDevices(internals, req));
  addCookie(req, res, cookieName(internals), token, DEVICE_LIFE);
}

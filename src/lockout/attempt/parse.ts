import { addressKey } from '../../address/key.js';
import { badOption } from '../../options/check.js';
import { checkScope, checkUsername, normalized } from '../names.js';
import { type DeviceToken, deviceHash, readDevices } from '../recovery/device-tokens.js';
import type { Settings } from '../settings.js';
import type { Attempt } from '../types.js';

/** One attempt, checked and normalised. */
export interface ParsedAttempt {
  readonly typed: string;
  readonly name: string;
  /** What decides whom it is about: `accounts` is asked for the typed name, and may tell `Bob` from `bob`. */
  readonly spelling: string;
  readonly scope: string | undefined;
  readonly ip: string | undefined;
  readonly password: unknown;
  /** False: neither counted nor stopped by a timed lock. */
  readonly limited: boolean;
  /** Genuine tokens, of any account. */
  readonly tokens: readonly DeviceToken[];
  /** Whether one of them was issued under this very name. */
  readonly hasOwnToken: boolean;
  readonly arrivedAt: number;
}

const NO_TOKENS: readonly DeviceToken[] = [];

export function parseAttempt(who: Attempt, settings: Settings): ParsedAttempt {
  if (typeof who !== 'object' || who === null) throw badOption('attempt: the first argument', '{ username }', who);
  const typed = checkUsername(who.username);
  const name = normalized(settings.normalize, typed);
  const scope = checkScope(who.scope);
  const arrivedAt = settings.now();
  const { signer, trustedDevices } = settings;
  const tokens =
    who.deviceToken && signer && trustedDevices && scope === undefined
      ? readDevices(signer, who.deviceToken, arrivedAt)
      : NO_TOKENS;
  return {
    typed,
    name,
    spelling: settings.accounts ? typed : name,
    scope,
    ip: typeof who.ip === 'string' && who.ip !== '' ? who.ip : undefined,
    password: who.password,
    limited: who.rateLimited !== false,
    tokens,
    hasOwnToken: tokens.length > 0 && tokens.some((token) => token.name === deviceHash(token.id, name)),
    arrivedAt,
  };
}

/** The key of the client's address. Text that is no address is all one key, so that varying it gains nothing. */
export function addressOf({ ip }: ParsedAttempt): string | undefined {
  return ip === undefined ? undefined : (addressKey(ip) ?? 'invalid');
}

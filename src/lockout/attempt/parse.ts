import { addressKey } from '../../address/key.js';
import { badOption } from '../../options/check.js';
import { checkScope, type Names, namesOf } from '../names.js';
import { NOT_TEXT } from '../policy/budget.js';
import type { Claimant } from '../policy/reserve.js';
import { type DeviceToken, deviceHash, readDevices } from '../recovery/device-tokens.js';
import type { Settings } from '../settings.js';
import type { Attempt } from '../types.js';

/**
 * Who is asking, which decides the budgets. A `'device'` has sent tokens, and goes on as a stranger if none is trusted.
 * An `'unlimited'` attempt is neither counted nor stopped by a timed lock.
 */
export type AttemptKind = 'stranger' | 'device' | 'other scope' | 'unlimited';

/** One attempt, checked and normalised. */
export interface ParsedAttempt extends Names {
  /** What decides whom it is about: `accounts` is asked for the typed name, and may tell `Bob` from `bob`. */
  readonly spelling: string;
  /** Set where the attempt draws on the record of another name, which a database may take for this one. */
  readonly variant?: string;
  readonly scope: string | undefined;
  readonly ip: string | undefined;
  readonly password: unknown;
  readonly extras: AttemptExtras | undefined;
  readonly kind: AttemptKind;
  /** Genuine tokens, of any account. */
  readonly tokens: readonly DeviceToken[];
  /** Whether one of them was issued under this very name. */
  readonly hasOwnToken: boolean;
  readonly challengePassed: boolean;
  /** As the application gave it. `undefined`: it offers no challenge. */
  readonly challenge: Attempt['challengePassed'];
  readonly arrivedAt: number;
}

/** What the Strategy knows beyond `who`. */
export interface AttemptExtras {
  readonly qualify: ((username: string) => unknown) | undefined;
  /** All else that the check may be judging, as text. */
  readonly otherFields: string;
}

export const NO_TOKENS: readonly DeviceToken[] = [];

export function parseAttempt(who: Attempt, settings: Settings, extras?: AttemptExtras): ParsedAttempt {
  if (typeof who !== 'object' || who === null) throw badOption('attempt: the first argument', '{ username }', who);
  const { typed, name } = namesOf(settings, who.username, extras?.qualify);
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
    extras,
    kind: kindOf(who, scope, tokens),
    tokens,
    hasOwnToken: tokens.length > 0 && tokens.some((token) => token.name === deviceHash(token.id, name)),
    challengePassed: who.challengePassed === true,
    challenge: who.challengePassed,
    arrivedAt,
  };
}

function kindOf(who: Attempt, scope: string | undefined, tokens: readonly DeviceToken[]): AttemptKind {
  if (who.rateLimited === false) return 'unlimited';
  if (scope !== undefined) return 'other scope';
  return tokens.length > 0 ? 'device' : 'stranger';
}

/** The key of the client's address. Text that is no address is all one key, so that varying it gains nothing. */
export function addressOf(ip: string | undefined): string | undefined {
  return ip === undefined ? undefined : (addressKey(ip) ?? 'invalid');
}

export function claimantOf({ password, ip, challengePassed }: ParsedAttempt): Claimant {
  const isText = password === undefined || typeof password === 'string';
  return { client: isText ? (addressOf(ip) ?? '') : NOT_TEXT, challengePassed };
}

/** What was sent as proof, for telling a repeat. `undefined` if that is not known. */
export function secretsOf({ password, extras }: ParsedAttempt): string[] | undefined {
  if (!['string', 'number', 'boolean'].includes(typeof password)) return undefined;
  const others = extras?.otherFields;
  return [typeof password, String(password), ...(others ? [others] : [])];
}

import { isEnabled, type Subject } from '../accounts/lookup.js';
import { isTrusted } from '../policy/devices.js';
import { DEVICES, type LockRecord, type Rules, scopeBudget } from '../policy/record.js';
import { DISABLED, isDisabled, type Refusal, refusalFor, refusalForAll } from '../policy/reserve.js';
import { belongsTo, type DeviceToken } from '../recovery/device-tokens.js';
import { claimantOf, type ParsedAttempt } from './parse.js';

/** The attempt came as a device, but none of its tokens counts for this account. */
const UNTRUSTED = { is: 'untrusted' } as const;

export type NameRefusal = Refusal | typeof UNTRUSTED;

/** Why this record turns the attempt away, if it does. */
export function nameRefusal(
  attempt: ParsedAttempt,
  subject: Subject,
  record: LockRecord,
  asDevice: boolean,
  rules: Rules,
  now: number,
): NameRefusal | undefined {
  if (!isEnabled(subject) || isDisabled(record, now)) return DISABLED;
  if (!attempt.limited) return undefined;
  if (asDevice && !deviceOf(attempt, subject, record, rules)) return UNTRUSTED;
  const name = asDevice ? DEVICES : scopeBudget(attempt.scope);
  return refusalForAll(record, name, rules, now) ?? refusalFor(claimantOf(attempt), record, name, rules, now);
}

export function deviceOf(
  { tokens }: ParsedAttempt,
  { key }: Subject,
  record: LockRecord,
  rules: Rules,
): DeviceToken | undefined {
  return tokens.find((token) => belongsTo(token, key) && isTrusted(record, token, rules));
}

import { LockoutError } from '../../errors.js';
import { DAY } from '../../options/duration.js';
import type { StoreEntry } from '../../stores/contract.js';
import { isNameKey, normalized } from '../names.js';
import { EMPTY, type Failure, type Lease } from '../policy/budget.js';
import { expiryOf, hasTotal, isBanned, type LockRecord, lastLockEnd, type Rules } from '../policy/record.js';
import type { Settings } from '../settings.js';

// As docs/reference/formats.md describes it. Most records are one or two failures, so those are positional. Version 2 is version 1
// with a total: a release that knows no totals would delete the record at a login, and now leaves it alone.
type Stored = [version: 1 | 2, failures: (number | string)[], leases?: (number | string)[], rest?: object];

const UNKNOWN_NAME_LIFE = 30 * DAY;

/** Ends the label of a record that is held as a ban but may, at some time, be only locked or open. */
export const NOT_ONLY_BANNED = '\n';

export function encode(record: LockRecord): string {
  const failures: (number | string)[] = [];
  const leases: (number | string)[] = [];
  for (const { at, from } of record.failures) failures.push(at, from);
  for (const { id, until } of record.leases) leases.push(until, id);
  const stored: Stored = hasRest(record)
    ? [hasTotal(record) ? 2 : 1, failures, leases, { ...record, failures: undefined, leases: undefined }]
    : leases.length > 0
      ? [1, failures, leases]
      : [1, failures];
  return JSON.stringify(stored);
}

function hasRest(record: LockRecord): boolean {
  for (const field in record) {
    if (field !== 'failures' && field !== 'leases' && record[field as keyof LockRecord] !== undefined) return true;
  }
  return false;
}

export function decode(value: string | undefined): LockRecord {
  if (value === undefined) return EMPTY;
  const [, flatFailures, flatLeases = [], rest] = parse(value);
  const failures: Failure[] = [];
  const leases: Lease[] = [];
  for (let index = 0; index < flatFailures.length; index += 2) {
    failures.push({ at: flatFailures[index] as number, from: flatFailures[index + 1] as string });
  }
  for (let index = 0; index < flatLeases.length; index += 2) {
    leases.push({ until: flatLeases[index] as number, id: flatLeases[index + 1] as string });
  }
  return rest ? { failures, leases, ...rest } : { failures, leases };
}

function parse(value: string): Stored {
  let cause: unknown;
  try {
    if (value.startsWith('[1,[') || value.startsWith('[2,[')) return JSON.parse(value);
  } catch (error) {
    cause = error;
  }
  // Taking it for an empty record would lift whatever lock it holds.
  throw unreadableRecord(cause);
}

export function unreadableRecord(cause?: unknown): LockoutError {
  const message = 'A stored record is damaged, or was written by a newer passport-lockout. It was left as it is.';
  return new LockoutError(message, 'UNREADABLE_RECORD', 500, { cause });
}

/** How the store is to keep a record; `undefined` if there is nothing to keep. */
export function entryOf(
  key: string,
  record: LockRecord,
  rules: Rules,
  settings: Settings,
  now: number,
  value?: string,
): StoreEntry | undefined {
  let expiresAt = expiryOf(record, rules);
  if (expiresAt <= now) return undefined;
  if (settings.accounts && isNameKey(key)) expiresAt = Math.min(expiresAt, now + UNKNOWN_NAME_LIFE);
  const entry: StoreEntry = { value: value ?? encode(record), expiresAt };
  if (record.owner) entry.label = labelOf(record.owner.name, settings);

  const { disabled, bannedUntil = 0 } = record;
  // Only the memory store evicts. On a shared one, every new process would load each password reset with the bans.
  const epoch = settings.store.shared ? undefined : record.epoch;
  const lockedUntil = lastLockEnd(record, rules);
  const until = Math.min(expiresAt, disabled ? Infinity : Math.max(lockedUntil, bannedUntil, epoch?.until ?? 0));
  if (until > now) entry.hold = { kind: epoch || isBanned(record) ? 'ban' : disabled ? 'disable' : 'lock', until };
  if (entry.hold?.kind === 'ban' && !disabled && until > bannedUntil)
    entry.label = (entry.label ?? key) + NOT_ONLY_BANNED;
  return entry;
}

export function labelOf(username: string, { normalize }: Settings): string {
  return normalized(normalize, username).slice(0, 1000).toWellFormed();
}

import { MINUTE } from '../../options/duration.js';
import { devicesAreSpent } from './devices.js';
import { pausedUntil } from './faults.js';
import type { LockRecord, Rules } from './record.js';
import { refusalForAll } from './reserve.js';
import { isAutomatic, lift } from './unlock.js';

const GAP = 5 * MINUTE;
/** Half a link's life, so that a mailbox that is being flooded always holds a valid one. */
const LONG_GAP = 30 * MINUTE;
const UNUSED_BEFORE_LONG_GAP = 3;

/** Whether strangers are refused, so that the owner on a new browser needs a link. */
export function isShutOut(record: LockRecord, rules: Rules, now: number): boolean {
  return refusalForAll(record, undefined, rules, now) !== undefined || pausedUntil(record) > now;
}

/** Whether the owner would be out even after a link, because other spellings' failures stay. A device passes a lock. */
export function outlastsLink(record: LockRecord, rules: Rules, trustedDevices: boolean, variant?: string): boolean {
  const after = lift(record, 'link', rules, variant);
  return after.disabled !== undefined || (after.lockedUntil !== undefined && !trustedDevices);
}

export function linkCanHelp(record: LockRecord, enabled: boolean): boolean {
  return record.bannedUntil === undefined && (record.disabled ? isAutomatic(record.disabled) : enabled);
}

/**
 * Starts a series of unlock links named `id`, or goes on with one. Gives its name, or `undefined` if it is too soon.
 * The series is kept, or a stranger could void the owner's link by asking for another.
 */
export function sendLink(record: LockRecord, id: string, rules: Rules, now: number): [LockRecord, string | undefined] {
  const { series = id, sentAt = -Infinity, unused = 0 } = record.link ?? {};
  if (now < sentAt + (rules.cap && unused >= UNUSED_BEFORE_LONG_GAP ? LONG_GAP : GAP)) return [record, undefined];
  return [{ ...record, link: { series, sentAt: now, unused: unused + 1, writeId: id } }, series];
}

/** Ends the series, and gives whether it was still good. `epoch` is for the devices that come after it. */
export function useLink(
  record: LockRecord,
  series: string,
  epoch: NonNullable<LockRecord['epoch']>,
  rules: Rules,
): [LockRecord, boolean] {
  if (record.link?.series !== series) return [record, false];
  const used = { ...record, link: { sentAt: record.link.sentAt, writeId: epoch.id } };
  // Stolen cookies would only drain the devices' tries again.
  return [rules.cap && devicesAreSpent(record, rules) ? { ...used, epoch } : used, true];
}

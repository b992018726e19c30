import { HOUR, MINUTE } from '../../options/duration.js';
import { pausedUntil } from './budget.js';
import { devicesAreSpent, type LockRecord, type Rules } from './record.js';
import { refusalFor, refusalForAll } from './reserve.js';
import { isAutomatic, lift } from './unlock.js';

const GAP = 5 * MINUTE;
/** Half a link's life, so that a mailbox that is being flooded always holds a valid one. */
const LONG_GAP = 30 * MINUTE;
const UNUSED_BEFORE_LONG_GAP = 3;
/** Few, since each link gives tries back. */
const MOST_WAIVERS_AN_HOUR = 2;
const CONFIRM_AGAIN_WITHIN = MINUTE;

/** Whether all strangers are refused, so that the owner on a new browser needs a link. */
export function isShutOut(record: LockRecord, rules: Rules, now: number): boolean {
  return refusalForAll(record, undefined, rules, now) !== undefined || pausedUntil(record) > now;
}

/** The same, or some may be: one who cannot pass a challenge, one who is paused, or a device with no tries left. */
export function mayBeRefused(record: LockRecord, rules: Rules, now: number): boolean {
  return (
    isShutOut(record, rules, now) ||
    devicesAreSpent(record, rules) ||
    refusalFor({}, record, undefined, rules, now) !== undefined ||
    (record.faultsBy ?? []).some(({ client }) => pausedUntil(record, client) > now)
  );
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
 * Starts a series of unlock links named `id`, or goes on with one. Gives the same record if it is too soon. The series
 * is kept, or a stranger could void the owner's link by asking for another. `to` stands for the account's name.
 */
export function sendLink(record: LockRecord, id: string, to: string, rules: Rules, now: number): LockRecord {
  const { link } = record;
  const live = link?.series !== undefined && (link.to ?? to) === to ? link : undefined;
  const unused = live?.unused ?? 0;
  const next = { ...record, link: { series: live?.series ?? id, sentAt: now, unused: unused + 1, writeId: id, to } };
  const isInMailbox = live !== undefined && !live.failed;
  const gap = isInMailbox && rules.cap && unused >= UNUSED_BEFORE_LONG_GAP ? LONG_GAP : GAP;
  if (!link || now >= link.sentAt + gap) return next;
  // The gap guards a mailbox, and is waived where that holds no good link.
  const waivers = record.waivers?.filter((at) => at + HOUR > now) ?? [];
  return isInMailbox || waivers.length >= MOST_WAIVERS_AN_HOUR ? record : { ...next, waivers: [...waivers, now] };
}

/** Notes that a link was not delivered, if it is the last that was made. */
export function failLink(record: LockRecord, series: string, sentAt: number): LockRecord {
  const { link } = record;
  if (link?.series !== series || Math.trunc(link.sentAt) !== sentAt || link.failed) return record;
  return { ...record, link: { ...link, failed: true, unused: (link.unused ?? 1) - 1 } };
}

interface Confirmation {
  readonly series: string;
  /** Stands for this series in one browser. */
  readonly browser: string | undefined;
  /** The `enabled` column. */
  readonly enabled: boolean;
  /** For the devices that come after it, should the others be ended. */
  readonly epoch: NonNullable<LockRecord['epoch']>;
}

/** Ends the series. `'repeated'`: this browser has just done so, as by a double click. */
export function useLink(
  record: LockRecord,
  { series, browser, enabled, epoch }: Confirmation,
  rules: Rules,
  now: number,
): [LockRecord, 'used' | 'repeated' | 'dead'] {
  const { link, redeemed } = record;
  if (link?.series !== series) {
    const isRepeat = redeemed && redeemed.browser === browser && now < redeemed.at + CONFIRM_AGAIN_WITHIN;
    // The column is not asked, as it may have been read before the first click's unlock.
    return [record, isRepeat && redeemed.epoch === record.epoch?.id && linkCanHelp(record, true) ? 'repeated' : 'dead'];
  }
  if (!linkCanHelp(record, enabled)) return [record, 'dead'];
  // Stolen cookies would only drain the devices' tries again.
  const next = rules.cap && devicesAreSpent(record, rules) ? { ...record, epoch } : record;
  const confirmed = browser === undefined ? undefined : { browser, at: now, epoch: next.epoch?.id };
  return [{ ...next, link: { sentAt: link.sentAt, writeId: epoch.id }, redeemed: confirmed }, 'used'];
}

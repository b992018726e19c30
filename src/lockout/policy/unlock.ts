import { MINUTE } from '../../options/duration.js';
import { type Budget, isEmpty, pausedUntil, refill, variantOf } from './budget.js';
import {
  budgetIn,
  budgetNames,
  DEVICES,
  type Disabled,
  devicesAreSpent,
  type LockRecord,
  mapBudgets,
  type Rules,
  withBudget,
} from './record.js';
import { refusalForAll } from './reserve.js';

/** Who lifts: an administrator, the application after a password change, or the holder of an unlock link. */
export type Lift = 'all' | 'automatic' | 'link';

/** Whether proof of the mailbox may lift it. That says nothing about a second factor, and is no answer to a ban. */
export function isAutomatic(disabled: Disabled | undefined): boolean {
  return disabled?.cause === 'limit' && disabled.scope === undefined;
}

/** Whether no budget has failures, a lock or faults. Totals do not count. */
export function isUntouched(record: LockRecord): boolean {
  return budgetNames(record).every((name) => isEmpty(budgetIn(record, name)));
}

/** The account was enabled again: every scope gets a whole budget. A timed ban runs on, and what counts towards `cap` stays. */
export function reenable(record: LockRecord, { cap }: Pick<Rules, 'cap'>): LockRecord {
  if (!record.disabled && isUntouched(record)) return record;
  const refilled = mapBudgets(record, (budget, name) => (cap && name === DEVICES ? budget : refill(budget)));
  return { ...withoutLinks(refilled), disabled: undefined, repeats: undefined };
}

/** Gives the same object if there was nothing to lift. `variant` is as in a claim. */
export function lift(record: LockRecord, kind: Lift, rules: Rules, variant = ''): LockRecord {
  if (kind === 'link') return liftAutomatic(record, rules, variant);
  if (kind === 'automatic') return withoutTotal(liftAutomatic(record, rules, variant));
  const unbanned = record.bannedUntil === undefined ? record : { ...record, bannedUntil: undefined };
  return mapBudgets(reenable(unbanned, {}), withoutTotal);
}

/** Notes something about a disable, unless another has taken its place. */
export function markDisable(record: LockRecord, id: string | undefined, fields: Partial<Disabled>): LockRecord {
  const { disabled } = record;
  return disabled && disabled.id === id ? { ...record, disabled: { ...disabled, ...fields } } : record;
}

function withoutLinks(record: LockRecord): LockRecord {
  return record.link ? { ...record, link: { sentAt: record.link.sentAt } } : record;
}

/** Lifts what wrong passwords under this very name caused. Another that shares the record may be the guesser's own. */
function liftAutomatic(record: LockRecord, rules: Rules, variant: string): LockRecord {
  const failures = record.failures.filter(({ from }) => variantOf(from) !== variant);
  if (failures.length >= rules.limit) return record;
  const automatic = isAutomatic(record.disabled);
  const devices = budgetIn(record, DEVICES);
  if (!automatic && isEmpty(record) && isEmpty(devices)) return record;
  const ladder = variantOf(record.ladder?.from) === variant ? undefined : record.ladder;
  const next = { ...refill(record), failures, ladder, repeats: undefined };
  if (!variant)
    return {
      ...withoutLinks(withBudget(next, DEVICES, refill(devices))),
      disabled: automatic ? undefined : record.disabled,
    };
  // With none of its own failures there, a variant did nothing towards a disable.
  return failures.length === record.failures.length
    ? record
    : { ...next, disabled: automatic ? undefined : record.disabled };
}

function withoutTotal<B extends Budget>(budget: B): B {
  return budget.total ? { ...budget, total: undefined } : budget;
}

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

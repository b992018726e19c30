import { MINUTE } from '../../options/duration.js';
import { isEmpty, refill } from './budget.js';
import { budgetIn, budgetNames, DEVICES, type Disabled, type LockRecord, mapBudgets } from './record.js';

const LINK_PAUSE = 5 * MINUTE;

/** Whether proof of the mailbox may lift it. That says nothing about a second factor, and is no answer to a ban. */
export function isAutomatic(disabled: Disabled | undefined): boolean {
  return disabled?.cause === 'limit' && disabled.scope === undefined;
}

export function isUntouched(record: LockRecord): boolean {
  return budgetNames(record).every((name) => isEmpty(budgetIn(record, name)));
}

/** The account was enabled again: every scope gets a whole budget. A timed ban runs on. */
export function reenable(record: LockRecord): LockRecord {
  if (!record.disabled && isUntouched(record)) return record;
  return { ...withoutLinks(mapBudgets(record, refill)), disabled: undefined, repeats: undefined };
}

/** An administrator's unlock. Gives the same object if there was nothing to lift. */
export function liftAll(record: LockRecord): LockRecord {
  return reenable(record.bannedUntil === undefined ? record : { ...record, bannedUntil: undefined });
}

/** Lifts only what wrong passwords caused. Gives the same object if that is nothing. */
export function liftAutomatic(record: LockRecord): LockRecord {
  const automatic = isAutomatic(record.disabled);
  if (!automatic && isEmpty(record) && isEmpty(budgetIn(record, DEVICES))) return record;
  const next = mapBudgets(record, (budget, name) => (name === undefined || name === DEVICES ? refill(budget) : budget));
  return { ...withoutLinks(next), disabled: automatic ? undefined : record.disabled, repeats: undefined };
}

/** Notes something about a disable, unless another has taken its place. */
export function markDisable(record: LockRecord, id: string | undefined, fields: Partial<Disabled>): LockRecord {
  const { disabled } = record;
  return disabled && disabled.id === id ? { ...record, disabled: { ...disabled, ...fields } } : record;
}

/** Starts a series of unlock links or goes on with one, and gives its name: `undefined` if no link may go out. */
export function sendLink(
  record: LockRecord,
  enabled: boolean,
  fresh: string,
  now: number,
): [LockRecord, string | undefined] {
  const shutOut = record.disabled !== undefined || record.lockedUntil !== undefined;
  const tooSoon = record.link !== undefined && now < record.link.sentAt + LINK_PAUSE;
  if (!shutOut || tooSoon || !linkCanHelp(record, enabled)) return [record, undefined];
  // The series is kept, or a stranger could void the owner's link by asking for another.
  const series = record.link?.series ?? fresh;
  return [{ ...record, link: { series, sentAt: now } }, series];
}

/** Ends the series, and gives whether it was still good. */
export function useLink(record: LockRecord, enabled: boolean, series: string): [LockRecord, boolean] {
  return record.link?.series === series && linkCanHelp(record, enabled)
    ? [withoutLinks(record), true]
    : [record, false];
}

function linkCanHelp(record: LockRecord, enabled: boolean): boolean {
  return record.bannedUntil === undefined && (record.disabled ? isAutomatic(record.disabled) : enabled);
}

function withoutLinks(record: LockRecord): LockRecord {
  return record.link ? { ...record, link: { sentAt: record.link.sentAt } } : record;
}

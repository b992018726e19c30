import { isEmpty, refill, variantOf, withoutTotal } from './budget.js';
import {
  budgetIn,
  budgetNames,
  DEVICES,
  type Disabled,
  type LockRecord,
  mapBudgets,
  type Rules,
  scopeBudget,
  withBudget,
} from './record.js';

/** Who lifts: an administrator, the application after a password change, the holder of a link, or one scope's host. */
export type Lift = 'all' | 'automatic' | 'link' | { readonly scope: string };

export function liftsDisable(kind: Lift, disabled: Disabled | undefined): boolean {
  if (typeof kind === 'object') return disabled?.cause === 'limit' && disabled.scope === kind.scope;
  return kind === 'all' || isAutomatic(disabled);
}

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
  if (typeof kind === 'object') return liftScope(record, kind);
  if (kind === 'link') return liftAutomatic(record, rules, variant);
  const unbanned = record.bannedUntil === undefined ? record : { ...record, bannedUntil: undefined };
  const next =
    kind === 'automatic'
      ? withoutTotal(liftAutomatic(record, rules, variant))
      : mapBudgets(reenable(unbanned, {}), withoutTotal);
  return next === record || variant ? next : withoutLinks(next);
}

function liftScope(record: LockRecord, kind: { scope: string }): LockRecord {
  const name = scopeBudget(kind.scope);
  const budget = budgetIn(record, name);
  const next = withBudget(record, name, withoutTotal(isEmpty(budget) ? budget : refill(budget)));
  return liftsDisable(kind, record.disabled) ? { ...next, disabled: undefined } : next;
}

/** Notes something about a disable, unless another has taken its place. */
export function markDisable(record: LockRecord, id: string | undefined, fields: Partial<Disabled>): LockRecord {
  const { disabled } = record;
  return disabled && disabled.id === id ? { ...record, disabled: { ...disabled, ...fields } } : record;
}

export function withoutLinks(record: LockRecord): LockRecord {
  return record.link?.series ? { ...record, link: { sentAt: record.link.sentAt } } : record;
}

/** Lifts what wrong passwords under this very name caused. Another that shares the record may be the guesser's own. */
function liftAutomatic(record: LockRecord, rules: Rules, variant: string): LockRecord {
  const failures = record.failures.filter(({ from }) => variantOf(from) !== variant);
  const devices = budgetIn(record, DEVICES);
  // The lock then stays, but no other name has a part in the devices' tries, with which the owner passes it.
  if (failures.length >= rules.limit)
    return variant || isEmpty(devices) ? record : withBudget(record, DEVICES, refill(devices));
  const automatic = isAutomatic(record.disabled);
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

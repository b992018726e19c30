import type { Change, Disabled, LockRecord } from './record.js';

// Without `accounts`, the record of `alice` also counts the failures of `álice`, which a database may take for the
// same name. The two share its locks and automatic disables, but not what an administrator did to `alice`.

/** The record as a name sees it: whole if `variant` is not set. */
export function seenBy(variant: string | undefined, record: LockRecord): LockRecord {
  if (!variant || (record.bannedUntil === undefined && record.disabled?.cause !== 'admin')) return record;
  return { ...record, bannedUntil: undefined, disabled: automaticDisable(record) };
}

/** Runs a step of the policy on what that name sees, and puts the bans back. */
export function changeAs<Decision>(variant: string | undefined, change: Change<Decision>): Change<Decision> {
  if (!variant) return change;
  return (record, now) => {
    const seen = seenBy(variant, record);
    const [next, decision] = change(seen, now);
    if (next === seen) return [record, decision];
    const { bannedUntil, disabled: ban } = record;
    const disabled = ban?.cause === 'admin' ? { ...ban, automatic: next.disabled } : next.disabled;
    return [{ ...next, bannedUntil, disabled }, decision];
  };
}

/** The disable that failures caused, even if a ban lies over it. */
export function automaticDisable({ disabled }: LockRecord): Disabled | undefined {
  return disabled?.cause === 'admin' ? disabled.automatic : disabled;
}

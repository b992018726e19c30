import { addToTotal, type Budget, type Failure } from './budget.js';
import { budgetIn, budgetNames, type LockRecord, withBudget } from './record.js';

/**
 * Adds to the store's record what this process did to its own copy during an outage. Only what is new since `base`
 * is carried over, so a lock that an administrator lifted meanwhile does not come back.
 */
export function merge(shared: LockRecord, base: LockRecord, local: LockRecord, ownLeases: string): LockRecord {
  let next = shared;
  for (const name of new Set([...budgetNames(shared), ...budgetNames(local)])) {
    const [before, here] = [budgetIn(base, name), budgetIn(local, name)];
    const counted = here.total?.filter((id) => !before.total?.includes(id)) ?? [];
    next = withBudget(next, name, addToTotal(mergeBudget(budgetIn(next, name), before, here, ownLeases), counted));
  }
  const disabledHere = local.disabled && local.disabled.id !== base.disabled?.id;
  const disabledThere = shared.disabled && !shared.disabled.byHand && shared.disabled.id !== base.disabled?.id;
  return {
    ...next,
    owner: shared.owner ?? local.owner,
    repeats: shared.repeats ?? local.repeats,
    disabled: disabledHere && !disabledThere ? local.disabled : shared.disabled,
  };
}

function mergeBudget(shared: Budget, base: Budget, local: Budget, ownLeases: string): Budget {
  // A write that timed out may have arrived after all, so the store can hold this process's leases and failures.
  const leases = [...shared.leases.filter(({ id }) => !id.startsWith(ownLeases)), ...local.leases];
  const lockedHere = (local.lockedUntil ?? 0) > Math.max(base.lockedUntil ?? 0, shared.lockedUntil ?? 0);
  if (lockedHere) {
    return { ...shared, leases, failures: local.failures, lockedUntil: local.lockedUntil, ladder: local.ladder };
  }
  if (shared.lockedUntil !== undefined) return { ...shared, leases };
  const added = minus(minus(local.failures, base.failures), minus(shared.failures, base.failures));
  const climbed = (local.ladder?.locks ?? 0) > Math.max(base.ladder?.locks ?? 0, shared.ladder?.locks ?? 0);
  // A lock that began and ended during the outage has already paid for the failures before it.
  const kept = climbed ? minus(shared.failures, base.failures) : shared.failures;
  return { ...shared, leases, failures: [...kept, ...added], ladder: climbed ? local.ladder : shared.ladder };
}

function minus(failures: readonly Failure[], taken: readonly Failure[]): Failure[] {
  const rest = [...failures];
  for (const { at, from } of taken) {
    const index = rest.findIndex((one) => one.at === at && one.from === from);
    if (index >= 0) rest.splice(index, 1);
  }
  return rest;
}

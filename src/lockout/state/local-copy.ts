import type { StoreEntry } from '../../stores/contract.js';
import { MemoryRecords } from '../../stores/memory/records.js';
import { addToTotal, type Budget, type Failure, totalOf } from '../policy/budget.js';
import { budgetIn, budgetNames, type LockRecord, withBudget } from '../policy/record.js';

/** A step that takes something away, as a login does. Comparing copies cannot show it, so it is run again. */
export type Replay = { readonly id: string; step(record: LockRecord): LockRecord };

/** The value that a key had before it was changed here alone, and what is to be run again. */
type Divergence = { readonly base: string | undefined; readonly replays: readonly Replay[] };

const MOST = 100_000;
const MOST_REPLAYS = 8;

/**
 * This process's copy of the records that it last saw in a shared store. It is the first guess for a compare-and-set,
 * and what the policy runs on during an outage.
 */
export class LocalCopy {
  readonly #table = new MemoryRecords({ maxEntries: MOST, maxLocks: MOST, whenFull: 'evict' });
  readonly #diverged = new Map<string, Divergence>();

  get(key: string, now: number): string | undefined {
    return this.#table.get(key, now);
  }

  /** The store has this, so nothing of the key is left to write back. */
  saw(key: string, entry: StoreEntry | undefined, now: number): void {
    this.#table.set(key, entry, now);
    if (this.#diverged.size > 0) this.#diverged.delete(key);
  }

  /** Changes the copy alone. */
  diverge(key: string, entry: StoreEntry | undefined, now: number, replay?: Replay): void {
    const { base, replays } = this.#diverged.get(key) ?? { base: this.#table.get(key, now), replays: [] };
    const latest = replay ? [replay, ...replays.filter(({ id }) => id !== replay.id)].slice(0, MOST_REPLAYS) : replays;
    this.#diverged.set(key, { base, replays: latest });
    this.#table.set(key, entry, now);
    if (this.#diverged.size <= 3 * MOST) return;
    for (const other of this.#diverged.keys())
      if (this.#table.get(other, now) === undefined) this.#diverged.delete(other);
  }

  hasDiverged(key: string): boolean {
    return this.#diverged.size > 0 && this.#diverged.has(key);
  }

  divergenceOf(key: string): Divergence {
    return this.#diverged.get(key) as Divergence;
  }

  /** The keys to write back, those with a lock first. */
  diverged(now: number): string[] {
    if (this.#diverged.size === 0) return [];
    const held = this.keys(['ban', 'disable', 'lock'], now).filter((key) => this.#diverged.has(key));
    return [...new Set([...held, ...this.#diverged.keys()])];
  }

  keys(kinds: readonly ('ban' | 'disable' | 'lock')[], now: number): string[] {
    const keys: string[] = [];
    for (const kind of kinds) this.#table.forEachOfKind(kind, now, (key) => keys.push(key));
    return keys;
  }
}

/**
 * Adds to the store's record what this process did to its own copy during an outage. Only what is new since `base`
 * is carried over, so a lock that an administrator lifted meanwhile does not come back.
 */
export function merge(shared: LockRecord, base: LockRecord, local: LockRecord, ownLeases: string): LockRecord {
  let next = shared;
  for (const name of new Set([...budgetNames(shared), ...budgetNames(local)])) {
    const [before, here] = [budgetIn(base, name), budgetIn(local, name)];
    const counted = here.total?.filter((id) => !before.total?.includes(id)) ?? [];
    const merged = addToTotal(mergeBudget(budgetIn(next, name), before, here, ownLeases), counted);
    const capReported = merged.capReported || here.capReported;
    next = withBudget(
      next,
      name,
      counted.length > 0 ? { ...merged, capReported, reportedFor: totalOf(merged) } : merged,
    );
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

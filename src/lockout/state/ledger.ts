import { StoreUnavailableError } from '../../errors.js';
import type { Store, StoreEntry } from '../../stores/contract.js';
import type { Context } from '../context.js';
import { merge } from '../policy/merge.js';
import { asOf, type Change, type LockRecord, mapBudgets } from '../policy/record.js';
import { TransientMap } from '../transient-map.js';
import { decode, entryOf } from './format.js';
import { Shadow } from './shadow.js';

export interface Updated<Decision> {
  readonly before: LockRecord;
  readonly record: LockRecord;
  readonly decision: Decision;
}

/** `'strict'`, for an administrator's call, fails during an outage whatever `onStoreError` says. */
export type Need = 'strict' | 'lenient';

const unchanged: Change<undefined> = (record) => [record, undefined];

/** Applies the policy's steps to the records of one space, atomically, and to a local copy while the store is down. */
export class Ledger {
  readonly shadow: Shadow | undefined;
  /** Called after each write to the store. */
  onWrite: ((key: string, before: LockRecord, after: LockRecord) => Promise<unknown> | undefined) | undefined;
  readonly #context: Context;
  readonly #within: number;
  /** The last update in each key's queue. Queueing leaves only other processes to contend with. */
  readonly #tails = new TransientMap<Promise<unknown>>();

  constructor(
    context: Context,
    readonly space: string,
    within: number,
  ) {
    this.#context = context;
    this.#within = within;
    this.shadow = context.link.shared ? new Shadow() : undefined;
    context.link.afterOutage(() => this.#writeBack());
  }

  async read(key: string, need: Need = 'lenient'): Promise<LockRecord> {
    return (await this.update(key, unchanged, need)).record;
  }

  update<Decision>(key: string, change: Change<Decision>, need: Need = 'lenient'): Promise<Updated<Decision>> {
    const run = (): Promise<Updated<Decision>> => this.#update(key, change, need);
    const ahead = this.#tails.get(key);
    const result = ahead ? ahead.then(run, run) : run();
    const leave = (): unknown => this.#tails.get(key) === result && this.#tails.delete(key);
    this.#tails.set(key, result);
    result.then(leave, leave);
    return result;
  }

  /** Applies a step to the local copy alone. It is written back when the store returns. */
  updateLocally<Decision>(key: string, change: Change<Decision>): Updated<Decision> {
    const { instance, settings } = this.#context;
    const now = settings.now();
    // Other processes' checks will never be seen to end, so their slots are not waited for.
    const before = mapBudgets(this.open(this.shadow?.get(key, now), now), (budget) => ({
      ...budget,
      leases: budget.leases.filter(({ id }) => id.startsWith(instance)),
    }));
    const [record, decision] = change(before, now);
    if (record !== before) this.shadow?.diverge(key, this.entryOf(key, record, now), now);
    return { before, record, decision };
  }

  open(value: string | undefined, now: number): LockRecord {
    return asOf(decode(value), this.#within, now);
  }

  entryOf(key: string, record: LockRecord, now: number, value?: string): StoreEntry | undefined {
    return entryOf(key, record, this.#within, this.#context.settings, now, value);
  }

  async #update<Decision>(key: string, change: Change<Decision>, need: Need): Promise<Updated<Decision>> {
    const { link, settings } = this.#context;
    const { shadow, space } = this;
    const get = (store: Store, now: number): Promise<string | undefined> => store.get(space, key, now);
    try {
      // A right guess saves a round trip, and a wrong one costs none: a failed swap gives the value that it found.
      let value = shadow ? shadow.get(key, settings.now()) : await get(settings.store, settings.now());
      for (let guessed = shadow !== undefined; ; guessed = false) {
        const now = settings.now();
        const stored = this.open(value, now);
        const before = shadow?.hasDiverged(key) ? this.#merged(shadow, key, stored, now) : stored;
        const [record, decision] = change(before, now);
        if (record === stored && guessed) {
          value = await link.call(get, 'quick', get);
          continue;
        }
        if (record === stored) {
          shadow?.saw(key, value === undefined ? undefined : this.entryOf(key, record, now, value), now);
          return { before, record, decision };
        }
        const entry = this.entryOf(key, record, now);
        const expected = value;
        const found = await link.call((store) => store.swap(space, key, expected, entry, now), 'quick', get);
        if (found !== true) {
          value = found;
          continue;
        }
        shadow?.saw(key, entry, now);
        link.pruner.runIfDue(now);
        const told = this.onWrite?.(key, stored, record);
        if (told) await told;
        return { before, record, decision };
      }
    } catch (error) {
      const fallsBack = need === 'lenient' && settings.onStoreError === 'fallback';
      if (fallsBack && error instanceof StoreUnavailableError) return this.updateLocally(key, change);
      throw error;
    }
  }

  #merged(shadow: Shadow, key: string, stored: LockRecord, now: number): LockRecord {
    const local = this.open(shadow.get(key, now), now);
    return merge(stored, decode(shadow.baseOf(key)), local, this.#context.instance);
  }

  async #writeBack(): Promise<void> {
    const keys = this.shadow?.diverged(this.#context.settings.now()) ?? [];
    for (let start = 0; start < keys.length && !this.#context.link.down; start += 8) {
      await Promise.allSettled(keys.slice(start, start + 8).map((key) => this.read(key, 'strict')));
      await new Promise(setImmediate);
    }
  }
}

import { StoreUnavailableError } from '../../errors.js';
import type { Emitter } from '../../events.js';
import type { Store, StoreEntry } from '../../stores/contract.js';
import type { StoreLink } from '../../sync/store-link.js';
import { merge } from '../policy/merge.js';
import { asOf, type Change, type LockRecord, mapBudgets, type Rules } from '../policy/record.js';
import type { Settings } from '../settings.js';
import type { LockoutEvents } from '../types.js';
import { decode, entryOf } from './format.js';
import { IdGenerator } from './ids.js';
import { LocalCopy } from './local-copy.js';
import { TransientMap } from './transient-map.js';

export interface Updated<Decision> {
  readonly before: LockRecord;
  readonly record: LockRecord;
  readonly decision: Decision;
}

/** `'throw'`, for an administrator's call, fails during an outage whatever `onStoreError` says. */
export type OnOutage = 'throw' | 'fallback';

const unchanged: Change<undefined> = (record) => [record, undefined];

/** Applies the policy's steps to the records of one space, atomically, and to a local copy while the store is down. */
export class LockRecords {
  readonly copy: LocalCopy | undefined;
  /** Called after each write to the store. */
  onWrite: ((key: string, before: LockRecord, after: LockRecord) => Promise<unknown> | undefined) | undefined;
  readonly space: string;
  readonly ids = new IdGenerator();
  /** The last update in each key's queue. Queueing leaves only other processes to contend with. */
  readonly #lastUpdates = new TransientMap<Promise<unknown>>();

  constructor(
    private readonly settings: Settings,
    private readonly events: Emitter<LockoutEvents>,
    readonly link: StoreLink,
    space: string,
    readonly rules: Rules,
  ) {
    this.space = link.space(space);
    this.copy = link.shared ? new LocalCopy() : undefined;
    link.afterOutage(() => this.#writeBack());
  }

  async read(key: string, onOutage: OnOutage = 'fallback'): Promise<LockRecord> {
    return (await this.update(key, unchanged, onOutage)).record;
  }

  update<Decision>(key: string, change: Change<Decision>, onOutage: OnOutage = 'fallback'): Promise<Updated<Decision>> {
    const run = (): Promise<Updated<Decision>> => this.#update(key, change, onOutage);
    const ahead = this.#lastUpdates.get(key);
    const result = ahead ? ahead.then(run, run) : run();
    const leave = (): unknown => this.#lastUpdates.get(key) === result && this.#lastUpdates.delete(key);
    this.#lastUpdates.set(key, result);
    result.then(leave, leave);
    return result;
  }

  /** Applies a step to the local copy alone. It is written back when the store returns. */
  updateLocally<Decision>(key: string, change: Change<Decision>): Updated<Decision> {
    const now = this.settings.now();
    // Other processes' checks will never be seen to end, so their slots are not waited for.
    const before = mapBudgets(this.open(this.copy?.get(key, now), now), (budget) => ({
      ...budget,
      leases: budget.leases.filter(({ id }) => id.startsWith(this.ids.prefix)),
    }));
    const [record, decision] = change(before, now);
    if (record !== before) this.copy?.diverge(key, this.entryOf(key, record, now), now);
    return { before, record, decision };
  }

  open(value: string | undefined, now: number): LockRecord {
    return asOf(decode(value), this.rules.within, now);
  }

  entryOf(key: string, record: LockRecord, now: number, value?: string): StoreEntry | undefined {
    return entryOf(key, record, this.rules.within, this.settings, now, value);
  }

  /** Whether a bounded store is out of room for locks and set to refuse. Warns when it is out of room at all. */
  isFull(now: number): boolean {
    const pressure = this.settings.store.pressure?.(now);
    if (!pressure) return false;
    const effect =
      pressure === 'refusing'
        ? 'Every name without a trusted device is refused until a lock ends.'
        : 'Each new lock drops the one that ends soonest.';
    this.events.warn('STORE_FULL', `The memory store has reached maxLocks. ${effect} Raise it, or use a shared store.`);
    return pressure === 'refusing';
  }

  async #update<Decision>(key: string, change: Change<Decision>, onOutage: OnOutage): Promise<Updated<Decision>> {
    const { link, settings, copy, space } = this;
    const get = (store: Store, now: number): Promise<string | undefined> => store.get(space, key, now);
    try {
      // A right guess saves a round trip, and a wrong one costs none: a failed swap gives the value that it found.
      let value = copy ? copy.get(key, settings.now()) : await get(settings.store, settings.now());
      for (let guessed = copy !== undefined; ; guessed = false) {
        const now = settings.now();
        const stored = this.open(value, now);
        const before = copy?.hasDiverged(key) ? this.#merged(copy, key, stored, now) : stored;
        const [record, decision] = change(before, now);
        if (record === stored && guessed) {
          value = await link.call(get, 'quick', get);
          continue;
        }
        if (record === stored) {
          copy?.saw(key, value === undefined ? undefined : this.entryOf(key, record, now, value), now);
          return { before, record, decision };
        }
        const entry = this.entryOf(key, record, now);
        const expected = value;
        const found = await link.call((store) => store.swap(space, key, expected, entry, now), 'quick', get);
        if (found !== true) {
          value = found;
          continue;
        }
        copy?.saw(key, entry, now);
        link.pruner.runIfDue(now);
        const told = this.onWrite?.(key, stored, record);
        if (told) await told;
        return { before, record, decision };
      }
    } catch (error) {
      const fallsBack = onOutage === 'fallback' && settings.onStoreError === 'fallback';
      if (fallsBack && error instanceof StoreUnavailableError) return this.updateLocally(key, change);
      throw error;
    }
  }

  #merged(copy: LocalCopy, key: string, stored: LockRecord, now: number): LockRecord {
    const local = this.open(copy.get(key, now), now);
    return merge(stored, decode(copy.baseOf(key)), local, this.ids.prefix);
  }

  async #writeBack(): Promise<void> {
    const keys = this.copy?.diverged(this.settings.now()) ?? [];
    for (let start = 0; start < keys.length && !this.link.down; start += 8) {
      await Promise.allSettled(keys.slice(start, start + 8).map((key) => this.read(key, 'throw')));
      await new Promise(setImmediate);
    }
  }
}

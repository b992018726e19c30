import { randomBytes } from 'node:crypto';
import { StoreUnavailableError } from '../../errors.js';
import type { Store, StoreEntry } from '../../stores/contract.js';
import type { StoreLink } from '../../sync/store-link.js';
import {
  asOf,
  type BudgetName,
  type Change,
  changeAs,
  type LockRecord,
  mapBudgets,
  noteCaps,
  type Rules,
} from '../policy/record.js';
import type { Claim } from '../policy/reserve.js';
import { type Answer, holdsFailure, logIn, settle, type Verdict } from '../policy/settle.js';
import type { Settings } from '../settings.js';
import { decode, entryOf } from './format.js';
import { LocalCopy, merge, type Replay } from './local-copy.js';

export interface Updated<Decision> {
  readonly before: LockRecord;
  readonly record: LockRecord;
  readonly decision: Decision;
  /** Set if the store was down, so that only the local copy has the change. */
  readonly outage?: StoreUnavailableError;
}

/** While the store is down: fail (for an administrator's call), do as `onStoreError` says, or use the local copy. */
export type OnOutage = 'throw' | 'configured' | 'local';

export interface UpdateOptions<Decision> {
  readonly onOutage?: OnOutage;
  /**
   * Whether the store's record shows that the step that was `sent` has been written. A write can be applied though its reply says
   * that it lost a race (the client sent it twice), or never comes. A step that may safely run again needs none.
   */
  wasApplied?(found: LockRecord, sent: Updated<Decision>): boolean;
  /** Called when the store is back, if the update failed and yet was applied. */
  onLateSuccess?(updated: Updated<Decision>): Promise<unknown>;
  readonly replay?: Replay;
  /** Nobody waits for it, so its failure is not to start an outage. */
  readonly background?: boolean;
}

const RETRY_AFTER = 5000;
/** A write can sit in a client's queue until after the store is back. */
const MOST_CONFIRMATIONS = 12;

const NONE: readonly BudgetName[] = [];
const IN_BACKGROUND = { onOutage: 'throw', background: true } as const;
const unchanged: Change<undefined> = (record) => [record, undefined];
const touched: Change<undefined> = (record) => [{ ...record }, undefined];

/** Applies the policy's steps to the records of one space, atomically, and to a local copy while the store is down. */
export class LockRecords {
  readonly copy: LocalCopy | undefined;
  /** Called after each write to the store. */
  onWrite: ((key: string, before: LockRecord, after: LockRecord) => Promise<unknown> | undefined) | undefined;
  /** Called after a write that found a budget capped, though no wrong answer has been reported as capping it. */
  onCapped: ((key: string, record: LockRecord, name: BudgetName) => Promise<unknown>) | undefined;
  readonly space: string;
  readonly ids = new IdGenerator();
  /** The last update in each key's queue. Queueing leaves only other processes to contend with. */
  readonly #lastUpdates = new Map<string, Promise<unknown>>();
  /** Reads that wait in a queue. One that has not begun serves all who ask meanwhile. */
  readonly #waitingReads = new Map<string, Promise<Updated<undefined>>>();
  /** For each key, what looks whether its last failed write has been applied after all. */
  readonly #unconfirmed = new Map<string, () => Promise<void>>();
  #retryTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly settings: Settings,
    readonly link: StoreLink,
    space: string,
    readonly rules: Rules,
  ) {
    this.space = link.space(space);
    this.copy = link.shared ? new LocalCopy() : undefined;
    link.afterOutage(() => this.#writeBack());
  }

  async read(key: string, onOutage: OnOutage = 'configured'): Promise<LockRecord> {
    const id = `${onOutage} ${key}`;
    let reading = this.#waitingReads.get(id);
    if (!reading) {
      if (this.#lastUpdates.get(key)) {
        reading = this.#inTurn(key, () => {
          this.#waitingReads.delete(id);
          return this.#update(key, unchanged, { onOutage });
        });
        this.#waitingReads.set(id, reading);
      } else reading = this.update(key, unchanged, { onOutage });
    }
    return (await reading).record;
  }

  update<D>(key: string, change: Change<D>, options: UpdateOptions<D> = {}): Promise<Updated<D>> {
    if (options.onLateSuccess) this.#unconfirmed.delete(key);
    return this.#inTurn(key, () => this.#update(key, change, options));
  }

  /** Gives a slot back with its answer. A check that has run counts even in an outage, whatever `onStoreError` says. */
  settle(key: string, claim: Claim, answer: Answer): Promise<Updated<Verdict>> {
    const change = changeAs(claim.variant, (record, now) => settle(record, claim, answer, this.rules, now));
    if (answer.is === 'wrong') {
      const wasApplied = (found: LockRecord, sent: Updated<Verdict>) => holdsFailure(found, sent.record, claim, answer);
      return this.update(key, change, { onOutage: 'local', wasApplied });
    }
    if (answer.is !== 'right') return this.update(key, change, { onOutage: 'local' });
    const at = this.link.now();
    // A lock that came first elsewhere keeps the failures that led to it.
    const step = (record: LockRecord): LockRecord =>
      record.lockedUntil === undefined ? logIn(record, claim, answer.from, this.rules, at) : record;
    const id = `${claim.scope} ${claim.lease.device ?? answer.from}`;
    return this.update(key, change, { onOutage: 'local', replay: { id, step } });
  }

  open(value: string | undefined, now: number): LockRecord {
    return asOf(decode(value), this.rules, now);
  }

  entryOf(key: string, record: LockRecord, now: number, value?: string): StoreEntry | undefined {
    return entryOf(key, record, this.rules, this.settings, now, value);
  }

  #inTurn<T>(key: string, run: () => Promise<T>): Promise<T> {
    const ahead = this.#lastUpdates.get(key);
    const result = ahead ? ahead.then(run, run) : run();
    const leave = (): unknown => this.#lastUpdates.get(key) === result && this.#lastUpdates.delete(key);
    this.#lastUpdates.set(key, result);
    result.then(leave, leave);
    return result;
  }

  async #update<D>(key: string, change: Change<D>, options: UpdateOptions<D>): Promise<Updated<D>> {
    const { link, settings, copy, space } = this;
    const get = (store: Store, now: number): Promise<string | undefined> => store.get(space, key, now);
    const kind = options.background ? 'background' : 'quick';
    /** The step whose write is on its way. */
    let sent: Updated<D> | undefined;
    try {
      // A right guess saves a round trip, and a wrong one costs none: a failed swap gives the value that it found.
      let value = copy ? copy.get(key, settings.now()) : await get(settings.store, settings.now());
      for (let guessed = copy !== undefined; ; guessed = false) {
        const now = settings.now();
        const stored = this.open(value, now);
        const diverged = copy?.hasDiverged(key);
        // Should the next write fail, the policy goes on from what that write was based on.
        if (copy && !guessed && !diverged) this.#saw(key, stored, value, now);
        const before = copy && diverged ? this.#merged(copy, key, stored, now) : stored;
        const [changed, decision] = change(before, now);
        const [record, capped] = this.rules.cap ? noteCaps(changed, this.rules) : [changed, NONE];
        const updated = { before, record, decision };
        if (record === stored) {
          if (!guessed && diverged) this.#saw(key, stored, value, now);
          if (!guessed) return updated;
          value = await link.call(get, kind, get);
          continue;
        }
        const entry = this.entryOf(key, record, now);
        const expected = value;
        sent = link.down ? undefined : updated;
        const found = await link.call((store) => store.swap(space, key, expected, entry, now), kind, get);
        sent = undefined;
        if (found !== true && !options.wasApplied?.(this.open(found, now), updated)) {
          value = found;
          continue;
        }
        copy?.saw(key, entry, now);
        link.pruner.runIfDue(now);
        const told = this.onWrite?.(key, stored, record);
        if (told) await told;
        for (const name of capped) await this.onCapped?.(key, record, name);
        return updated;
      }
    } catch (error) {
      if (!(error instanceof StoreUnavailableError)) throw error;
      const { onOutage = 'configured', replay } = options;
      if (onOutage === 'local' || (onOutage === 'configured' && settings.onStoreError === 'fallback')) {
        return { ...this.#updateLocally(key, change, replay), outage: error };
      }
      if (sent) this.#confirmLater(key, sent, options);
      throw error;
    }
  }

  /** Applies a step to the local copy alone. It is written back when the store returns. */
  #updateLocally<D>(key: string, change: Change<D>, replay?: Replay): Updated<D> {
    const now = this.settings.now();
    // Other processes' checks will never be seen to end, so their slots are not waited for.
    const before = mapBudgets(this.open(this.copy?.get(key, now), now), (budget) => ({
      ...budget,
      leases: budget.leases.filter(({ id }) => id.startsWith(this.ids.prefix)),
    }));
    const [record, decision] = change(before, now);
    if (record !== before) this.copy?.diverge(key, this.entryOf(key, record, now), now, replay);
    return { before, record, decision };
  }

  /** For a write that the caller takes to have failed. Writing the key back also frees a slot that it reserved. */
  #confirmLater<D>(key: string, sent: Updated<D>, { wasApplied, onLateSuccess }: UpdateOptions<D>): void {
    this.#updateLocally(key, touched);
    if (!onLateSuccess) return;
    let looks = 0;
    const confirm = async (): Promise<void> => {
      const { record } = await this.update(key, unchanged, IN_BACKGROUND);
      if (this.#unconfirmed.get(key) !== confirm) return;
      const applied = wasApplied?.(record, sent);
      if (applied || ++looks >= MOST_CONFIRMATIONS) this.#unconfirmed.delete(key);
      if (applied) await Promise.all([this.onWrite?.(key, sent.before, sent.record), onLateSuccess(sent)]);
    };
    this.#unconfirmed.set(key, confirm);
  }

  #saw(key: string, record: LockRecord, value: string | undefined, now: number): void {
    this.copy?.saw(key, value === undefined ? undefined : this.entryOf(key, record, now, value), now);
  }

  #merged(copy: LocalCopy, key: string, stored: LockRecord, now: number): LockRecord {
    const { base, replays } = copy.divergenceOf(key);
    const replayed = (record: LockRecord): LockRecord => replays.reduce((next, { step }) => step(next), record);
    return merge(replayed(stored), replayed(decode(base)), this.open(copy.get(key, now), now), this.ids.prefix);
  }

  async #writeBack(): Promise<void> {
    const keys = this.copy?.diverged(this.settings.now()) ?? [];
    await Promise.allSettled([...this.#unconfirmed.values()].map((confirm) => confirm()));
    for (let start = 0; start < keys.length && !this.link.down; start += 8) {
      await Promise.allSettled(keys.slice(start, start + 8).map((key) => this.update(key, unchanged, IN_BACKGROUND)));
      await new Promise(setImmediate);
    }
    clearTimeout(this.#retryTimer);
    const unfinished = this.#unconfirmed.size > 0 || keys.some((key) => this.copy?.hasDiverged(key));
    if (!unfinished || this.link.down || this.link.closed) return;
    this.#retryTimer = setTimeout(
      () => this.link.closed || this.link.background.add(this.#writeBack()),
      RETRY_AFTER,
    ).unref();
  }
}

/** Short ids that no other process makes, for leases and disables. */
class IdGenerator {
  /** Begins each of them. */
  readonly prefix = randomBytes(6).toString('base64url');
  #count = 0;

  next(): string {
    return this.prefix + (this.#count++).toString(36);
  }
}

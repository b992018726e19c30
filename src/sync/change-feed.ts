import { randomBytes } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { StoreUnavailableError } from '../errors.js';
import { HOUR, MINUTE, SECOND } from '../options/duration.js';
import type { HoldKind } from '../stores/contract.js';
import { allPages } from './all-pages.js';
import type { StoreCall } from './circuit-breaker.js';
import type { StoreLink } from './store-link.js';

/** The copy that a change feed keeps up to date. */
export interface Replica {
  /** The store has `value` under `key`, or (`undefined`) nothing any more. */
  apply(key: string, value: string | undefined): void;
  keys(): Iterable<string>;
}

type Change = { position: number; value: string };

/** How far the feed has been followed during a full load, and the keys whose values are thus newer than the load's. */
type FullLoad = { routine: boolean; position: number; fresher: Set<string>; running: Promise<void> | undefined };

/** Past this many changes, the other processes load everything instead of each. */
export const MOST_ANNOUNCED = 300;
const FEED_LIFE = HOUR;
const EVERYTHING = 'null';

/** Earlier releases take `null` only without padding, so it is followed by this key, which every reader can look up. */
const FILLER = JSON.stringify('0.0.0.0');

/** Random white space, which JSON ignores. It tells an entry from a later one for the same key at the same position. */
const padding = (): string => Array.from(randomBytes(16), (byte) => ' \t\n\r'[byte & 3]).join('');

const EMPTY_LOG: Change = { position: 0, value: '' };
const BATCH = 500;
/** A write and its announcement are two steps. A full load catches those that a crash or a failover parted. */
const RELOAD_EVERY = 10 * MINUTE;

/**
 * Keeps a copy in this process of the records of some kinds in one space. Writers announce the keys they changed in
 * a log, and readers fetch those keys, so the order of announcements does not matter.
 */
export class ChangeFeed {
  readonly #log: string;
  /** Keys that this process changed while a sync was reading: what the sync read of them may be older. */
  readonly #overtaken = new Set<string>();
  readonly #unsent = new Set<string>();
  #retryAfter = SECOND;
  #retry: NodeJS.Timeout | undefined;
  /** The last entry that was followed. `undefined` before the first load. */
  #last: Change | undefined;
  #loadedAt = 0;
  #syncedAt = 0;
  #running: Promise<void> | undefined;
  #fullLoad: FullLoad | undefined;

  constructor(
    private readonly link: StoreLink,
    private readonly space: string,
    private readonly kinds: readonly HoldKind[],
    private readonly replica: Replica,
  ) {
    this.#log = `${space}:changes`;
    link.afterOutage(() => this.announce());
  }

  /** Call after writing `key` to the store and the replica. Without a key: so much changed that all should reload. */
  changed(key?: string): void {
    if (key !== undefined && this.#running) this.#overtaken.add(key);
    this.#queue(key === undefined ? EVERYTHING : JSON.stringify(key));
  }

  /** Tells the other processes what has changed. If it rejects, the rest is sent later. */
  async announce(): Promise<void> {
    const values = [...this.#unsent];
    this.#unsent.clear();
    await Promise.all(values.map((value) => this.#send(value)));
  }

  /**
   * Catches up, at the cost of one store call if nothing changed. Rejects if the store is down. A full load of many
   * records takes seconds, so a call during one fetches the latest changes beside it.
   */
  async sync(now: number): Promise<void> {
    const load = this.#fullLoad;
    const following = load && this.#followDuring(load);
    if (load?.routine) return following;
    await this.#run(() => this.#catchUp(now));
    if (now - this.#loadedAt < RELOAD_EVERY || this.#running) return;
    // The copy is up to date as far as the feed can tell, so nobody need wait for this.
    this.link.background.add(this.#run(() => this.#reload(now, true)));
  }

  /** As `sync`, but with every change that was announced before the call. */
  async syncAnew(now: number): Promise<void> {
    await this.#running;
    await this.sync(now);
  }

  /** Starts `work`, or joins that which is under way. */
  #run(work: () => Promise<void>): Promise<void> {
    this.#running ??= work().finally(() => {
      this.#running = undefined;
      this.#overtaken.clear();
    });
    return this.#running;
  }

  async #catchUp(now: number): Promise<void> {
    const missedSome = now - this.#syncedAt >= FEED_LIFE;
    if (!this.#last || missedSome || !(await this.#follow(this.#last))) await this.#reload(now, false);
    this.#syncedAt = now;
  }

  /**
   * Gives `false` if the feed cannot tell all that changed. It reads the last entry again, because a promoted replica
   * that lacks it has undone changes, and uses their positions anew.
   */
  async #follow(last: Change): Promise<boolean> {
    const entries = await this.#changesAfter(Math.max(last.position - 1, 0));
    const [first, ...changes] = last === EMPTY_LOG ? [last, ...entries] : entries;
    if (first?.position !== last.position || first.value !== last.value) return false;
    if (changes.length === 0) return true;
    if (changes[0]?.position !== last.position + 1 || changes.some(({ value }) => value === EVERYTHING)) return false;
    await this.#fetch(changes);
    this.#last = changes.at(-1) as Change;
    return entries.length < BATCH || this.#follow(this.#last);
  }

  /** Whatever this misses or fails at is made good after the load, when the feed is read again from the load's start. */
  #followDuring(load: FullLoad): Promise<void> {
    const done = (): void => {
      load.running = undefined;
    };
    const follow = async (): Promise<void> => {
      const changes = await this.#changesAfter(load.position);
      await this.#fetch(changes, load.fresher);
      load.position = changes.at(-1)?.position ?? load.position;
      if (changes.length === BATCH && this.#fullLoad === load) await follow();
    };
    load.running ??= follow().then(done, done);
    return load.running;
  }

  #changesAfter(after: number): Promise<readonly Change[]> {
    return this.link.call((store, now) => store.read(this.#log, { after, limit: BATCH }, now));
  }

  async #fetch(changes: readonly Change[], fetched?: Set<string>): Promise<void> {
    const named = changes.filter(({ value }) => value !== EVERYTHING);
    await Promise.all(
      [...new Set(named.map(({ value }) => JSON.parse(value) as string))].map(async (key) => {
        this.#apply(key, await this.#read((store, now) => store.get(this.space, key, now)));
        fetched?.add(key);
      }),
    );
  }

  /** A routine load only makes sure, so the feed is followed on from where it was. */
  async #reload(now: number, routine: boolean): Promise<void> {
    const last = routine ? (this.#last as Change) : await this.#newestChange();
    const load: FullLoad = { routine, position: last.position, fresher: new Set(), running: undefined };
    this.#fullLoad = load;
    try {
      await this.#loadAllBut(load.fresher);
    } finally {
      this.#fullLoad = undefined;
      await load.running;
    }
    this.#last = last;
    this.#loadedAt = now;
  }

  async #newestChange(): Promise<Change> {
    const [newest] = await this.link.call((store, now) => store.read(this.#log, { limit: 1 }, now));
    return newest ?? EMPTY_LOG;
  }

  async #loadAllBut(fresher: ReadonlySet<string>): Promise<void> {
    const gone = new Set(this.replica.keys());
    for (const kind of this.kinds) {
      const pages = allPages((cursor) =>
        this.#read((store, now) => store.scan(this.space, { kind, cursor, limit: 1000 }, now)),
      );
      for await (const items of pages) {
        for (const { key, value } of items) {
          gone.delete(key);
          if (!fresher.has(key)) this.#apply(key, value);
        }
      }
    }
    for (const key of gone) if (!fresher.has(key)) this.#apply(key, undefined);
  }

  /** Between the pages of a long load, lets requests through, and stops once the link is closed. */
  async #read<T>(work: StoreCall<T>): Promise<T> {
    await setImmediate();
    if (this.link.closed) throw new StoreUnavailableError('The link to the store is closed.');
    return this.link.call(work, 'listing');
  }

  #apply(key: string, value: string | undefined): void {
    if (!this.#overtaken.has(key)) this.replica.apply(key, value);
  }

  /** `value` is a key as JSON, or `EVERYTHING`. */
  #queue(value: string): void {
    if (!this.link.shared || this.#unsent.has(EVERYTHING)) return;
    if (value !== EVERYTHING && this.#unsent.add(value).size <= MOST_ANNOUNCED) return;
    this.#unsent.clear();
    this.#unsent.add(EVERYTHING);
  }

  /** What it cannot send, it keeps and tries again, and that never opens the breaker. */
  async #send(change: string): Promise<void> {
    try {
      for (const value of change === EVERYTHING ? [EVERYTHING, FILLER + padding()] : [change + padding()]) {
        const append: StoreCall<void> = (store, now) =>
          store.append(this.#log, { value, expiresAt: now + FEED_LIFE }, now);
        await this.link.call(append, 'background');
      }
      this.#retryAfter = SECOND;
    } catch (error) {
      this.#queue(change);
      this.#retry ??= setTimeout(() => this.#sendAgain(), this.#retryAfter).unref();
      throw error;
    }
  }

  #sendAgain(): void {
    this.#retry = undefined;
    this.#retryAfter = Math.min(this.#retryAfter * 2, MINUTE);
    if (!this.link.closed) this.link.background.add(this.announce());
  }
}

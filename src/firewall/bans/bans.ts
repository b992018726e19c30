import { COLD_DEADLINE } from '../../sync/circuit-breaker.js';
import type { StoreLink } from '../../sync/store-link.js';
import { NamedLists } from '../lists/named-lists.js';
import type { FirewallEmitter } from '../types.js';
import { AutomaticBans } from './automatic.js';
import { ManualBans } from './manual.js';

const POLL_EVERY = 500;
/** After this long without a poll, the process was idle or frozen, and requests wait for the next. */
const STALE_AFTER = 1500;

/** Manual bans, automatic ones and named lists, kept in step with a shared store by traffic. */
export class Bans {
  readonly manual: ManualBans;
  readonly automatic: AutomaticBans;
  readonly lists: NamedLists;
  #loaded: Promise<unknown> | undefined;
  #polledAt = { clock: 0, monotonic: 0 };
  #polling: Promise<unknown> | undefined;
  /** The poll that requests are waiting for. */
  #awaited: Promise<void> | undefined;

  constructor(
    private readonly link: StoreLink,
    events: FirewallEmitter,
  ) {
    this.manual = new ManualBans(link, events);
    this.automatic = new AutomaticBans(link, events);
    this.lists = new NamedLists(link, events);
  }

  /**
   * Begins the first load, which a process that only gives commands never needs, or else refreshes. Never rejects: if
   * the store is down, a later poll takes it up.
   */
  async load(): Promise<unknown> {
    this.#loaded ??= this.#poll();
    await this.#loaded;
    return this.refresh();
  }

  /** Call for each request. It polls when that is due, and gives a promise if the bans are too old to go by. */
  refresh(now = this.link.now()): Promise<void> | undefined {
    const { link } = this;
    if (!link.shared || link.closed || !this.#loaded || this.#awaited) return this.#awaited;
    // The monotonic clock may stand still in a frozen machine, and the other may be set back.
    const age = Math.max(now - this.#polledAt.clock, performance.now() - this.#polledAt.monotonic);
    if (age < POLL_EVERY) return undefined;
    if (age < STALE_AFTER || link.down) return void this.#poll();
    // A poll from before the pause may still be under way, and what it reads may be as old.
    const fresh = this.#polling ? this.#poll().then(() => this.#poll()) : this.#poll();
    this.#awaited = link.background.waitAtMost(COLD_DEADLINE, fresh).then(() => {
      this.#awaited = undefined;
      this.#markPolled();
    });
    return this.#awaited;
  }

  /** Runs an administrator's change, then tells the other processes of as much of it as was written. */
  async change<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } finally {
      await Promise.all([this.manual, this.automatic, this.lists].map(({ records }) => records.announce()));
    }
  }

  /** Brings this process's copy of the manual and automatic bans up to date. Rejects if the store is down. */
  async catchUp(): Promise<void> {
    this.#loaded ??= this.#poll();
    if (!this.link.shared) return void (await this.#loaded);
    await Promise.all([this.manual, this.automatic].map(({ records }) => records.feed.syncAnew(this.link.now())));
  }

  /** Each kind by itself, so that loading a long import does not hold up the bans that rules make. */
  #poll(): Promise<unknown> {
    const kinds = [this.manual.records, this.automatic.records, this.lists];
    this.#markPolled();
    const polling = Promise.all(kinds.map((kind) => this.link.background.add(kind.sync()))).then(() => {
      if (this.#polling === polling) this.#polling = undefined;
    });
    this.#polling = polling;
    return polling;
  }

  #markPolled(): void {
    this.#polledAt = { clock: this.link.now(), monotonic: performance.now() };
  }
}

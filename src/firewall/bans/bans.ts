import type { StoreLink } from '../../sync/store-link.js';
import { NamedLists } from '../lists/named-lists.js';
import type { FirewallEmitter } from '../types.js';
import { AutomaticBans } from './automatic.js';
import { ManualBans } from './manual.js';

const POLL_EVERY = 500;

/** Manual bans, automatic ones and named lists, kept in step with a shared store. */
export class Bans {
  readonly manual: ManualBans;
  readonly automatic: AutomaticBans;
  readonly lists: NamedLists;
  #loaded: Promise<unknown> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly link: StoreLink,
    events: FirewallEmitter,
  ) {
    this.manual = new ManualBans(link, events);
    this.automatic = new AutomaticBans(link, events);
    this.lists = new NamedLists(link, events);
  }

  /**
   * Begins the first load, which a process that only gives commands never needs. Never rejects: if the store is down,
   * polling takes it up.
   */
  load(): Promise<unknown> {
    if (this.#loaded) return this.#loaded;
    this.#loaded = this.#poll();
    if (this.link.shared && !this.link.closed) this.#timer = setInterval(() => this.#poll(), POLL_EVERY).unref();
    return this.#loaded;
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
    const loaded = this.load();
    if (!this.link.shared) return void (await loaded);
    await Promise.all(
      [this.manual.records, this.automatic.records].map(async (records) => {
        // The first may only join a sync that began too early to see everything.
        await records.sync();
        await records.sync();
      }),
    );
  }

  close(): void {
    clearInterval(this.#timer);
  }

  /** Each kind by itself, so that loading a long import does not hold up the bans that rules make. */
  #poll(): Promise<unknown> {
    const kinds = [this.manual.records, this.automatic.records, this.lists];
    return Promise.all(kinds.map((kind) => this.link.background.add(kind.sync())));
  }
}

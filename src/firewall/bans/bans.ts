import type { StoreLink } from '../../sync/store-link.js';
import type { FirewallEmitter } from '../types.js';
import { AutomaticBans } from './automatic.js';
import { ManualBans } from './manual.js';

const POLL_EVERY = 500;

/** Both kinds of ban, kept in step with a shared store. */
export class Bans {
  readonly manual: ManualBans;
  readonly automatic: AutomaticBans;
  #loaded: Promise<unknown> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly link: StoreLink,
    events: FirewallEmitter,
  ) {
    this.manual = new ManualBans(link, events);
    this.automatic = new AutomaticBans(link, events);
  }

  /**
   * Begins the first load, which a process that only gives commands never needs. Never rejects: if the store is down,
   * polling takes it up.
   */
  load(): Promise<unknown> {
    if (this.#loaded) return this.#loaded;
    this.#loaded = Promise.allSettled([this.manual.records.sync(), this.automatic.records.sync()]);
    this.link.background.add(this.#loaded);
    if (this.link.shared && !this.link.closed) this.#timer = setInterval(() => this.#poll(), POLL_EVERY).unref();
    return this.#loaded;
  }

  /** Runs an administrator's change, then tells the other processes of as much of it as was written. */
  async change<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } finally {
      await Promise.all([this.manual.records.announce(), this.automatic.records.announce()]);
    }
  }

  /** Brings this process's copy up to date. Rejects if the store is down. */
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
  #poll(): void {
    for (const { records } of [this.manual, this.automatic]) this.link.background.add(records.sync());
  }
}

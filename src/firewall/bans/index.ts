import type { Context } from '../context.js';
import { AutomaticBans } from './automatic.js';
import { ManualBans } from './manual.js';

const POLL_EVERY = 500;

/** Both kinds of ban, kept in step with a shared store. */
export class Bans {
  readonly manual: ManualBans;
  readonly automatic: AutomaticBans;
  #loaded: Promise<unknown> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #writingBack: Promise<void> | undefined;

  constructor(private readonly context: Context) {
    this.manual = new ManualBans(context);
    this.automatic = new AutomaticBans(context);
  }

  /**
   * Begins the first load, which a process that only gives commands never needs. Never rejects: if the store is down,
   * polling takes it up.
   */
  load(): Promise<unknown> {
    if (this.#loaded) return this.#loaded;
    this.#loaded = Promise.allSettled([this.manual.shelf.sync(), this.automatic.shelf.sync()]);
    this.context.link.background.add(this.#loaded);
    this.#keepPolling();
    return this.#loaded;
  }

  /** Runs an administrator's change, then tells the other processes of as much of it as was written. */
  async change<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } finally {
      await Promise.all([this.manual.shelf.announce(), this.automatic.shelf.announce()]);
    }
  }

  /** Brings this process's copy up to date. Rejects if the store is down. */
  async catchUp(): Promise<void> {
    const loaded = this.load();
    if (!this.context.link.shared) return void (await loaded);
    await Promise.all(
      [this.manual.shelf, this.automatic.shelf].map(async (shelf) => {
        // The first may only join a sync that began too early to see everything.
        await shelf.sync();
        await shelf.sync();
      }),
    );
  }

  close(): void {
    clearInterval(this.#timer);
    this.#writeBack();
  }

  #keepPolling(): void {
    if (!this.context.link.shared || this.context.link.closed) return;
    this.#timer ??= setInterval(() => this.#poll(), POLL_EVERY).unref();
  }

  /** Each kind by itself, so that loading a long import does not hold up the bans that rules make. */
  #poll(): void {
    if (this.#loaded)
      for (const { shelf } of [this.manual, this.automatic]) this.context.link.background.add(shelf.sync());
    this.#writeBack();
  }

  #writeBack(): void {
    if (this.context.link.down) return;
    this.#writingBack ??= this.automatic.writeBack().finally(() => {
      this.#writingBack = undefined;
    });
    this.context.link.background.add(this.#writingBack);
  }
}

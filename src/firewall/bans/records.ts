import { show } from '../../options/check.js';
import type { HoldKind, StoreEntry } from '../../stores/contract.js';
import { ChangeFeed, type Replica } from '../../sync/change-feed.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { FirewallEmitter } from '../types.js';

/** One space of bans in the store, and the upkeep of its copy in this process. */
export class BanRecords {
  readonly #space: string;
  readonly feed: ChangeFeed;

  constructor(
    private readonly link: StoreLink,
    events: FirewallEmitter,
    name: string,
    private readonly kind: HoldKind,
    private readonly replica: Replica,
  ) {
    this.#space = link.space(name);
    const apply: Replica['apply'] = (key, value) => {
      try {
        replica.apply(key, value);
      } catch (error) {
        // One record must not keep all the others from loading.
        events.warn('FIREWALL_BAN_UNREADABLE', `The ban of ${show(key)} was skipped. ${(error as Error).message}`);
      }
    };
    this.feed = new ChangeFeed(link, this.#space, [kind], { apply, keys: () => replica.keys() });
  }

  sync(): Promise<void> {
    return this.feed.sync(this.link.now());
  }

  get(key: string, pace?: 'listing'): Promise<string | undefined> {
    return this.link.call((store, now) => store.get(this.#space, key, now), pace);
  }

  scan(query: { search?: string; cursor?: string; limit: number }) {
    return this.link.call((store, now) => store.scan(this.#space, { ...query, kind: this.kind }, now), 'listing');
  }

  /**
   * Replaces a record atomically, and gives the value that it had. `change` gives `undefined` to delete it, and
   * `'keep'` to leave it. Follow it with `wrote`.
   */
  async update(key: string, change: (value: string | undefined) => StoreEntry | undefined | 'keep') {
    let value = await this.get(key);
    for (let next = change(value); next !== 'keep'; next = change(value)) {
      const [expected, entry] = [value, next];
      const found = await this.link.call((store, now) => store.swap(this.#space, key, expected, entry, now));
      if (found === true) break;
      value = found;
    }
    return value;
  }

  /** Gives the value that it had. Follow it with `announce`. */
  async remove(key: string): Promise<string | undefined> {
    const value = await this.update(key, (found) => (found === undefined ? 'keep' : undefined));
    // Even if there was none: this may repeat a removal whose announcement was lost.
    this.wrote(key, undefined);
    return value;
  }

  /** Deletes records that a scan found, unless they have changed since. Follow it with `announce`. */
  async removeFound(items: readonly { key: string; value: string }[]): Promise<void> {
    const remove = async ({ key, value }: { key: string; value: string }): Promise<void> => {
      const found = await this.link.call((store, now) => store.swap(this.#space, key, value, undefined, now), 'bulk');
      this.wrote(key, found === true ? undefined : found);
    };
    await Promise.all(items.map(remove));
  }

  /** Up to 1,000. Follow it with `wrote` or `feed.changed`. */
  putMany(records: readonly { key: string; entry: StoreEntry }[]): Promise<void> {
    const pace = records.length > 1 ? 'bulk' : 'quick';
    return this.link.call((store, now) => store.putMany(this.#space, records, now), pace);
  }

  /** Puts what was written into effect here at once. Follow it with `announce`. */
  wrote(key: string, value: string | undefined): void {
    this.replica.apply(key, value);
    this.feed.changed(key);
  }

  announce(): Promise<void> {
    this.link.pruner.runIfDue(this.link.now());
    return this.feed.announce();
  }
}

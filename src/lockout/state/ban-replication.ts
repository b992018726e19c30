import { SECOND } from '../../options/duration.js';
import type { HoldKind } from '../../stores/contract.js';
import { ChangeFeed, type Replica } from '../../sync/change-feed.js';
import type { StoreLink } from '../../sync/store-link.js';
import { isBanned, type LockRecord } from '../policy/record.js';
import type { Settings } from '../settings.js';
import type { LocalCopy } from './local-copy.js';
import type { LockRecords } from './lock-records.js';

/**
 * Keeps what must hold during an outage (bans, the allowlist) in every process, even in one that never saw the name.
 * Forgotten devices are announced too, but are too many to load. Traffic drives it, so that an idle process leaves its
 * store alone.
 */
export class BanReplication {
  readonly #followed: ChangeFeed[] = [];
  #syncedAt = -Infinity;

  constructor(
    private readonly settings: Settings,
    private readonly link: StoreLink,
    records: LockRecords,
  ) {
    if (records.copy) this.#addBans(records, records.copy);
  }

  /** Gives the function that announces a changed key. Announcing goes on where this process has no need to follow. */
  add(space: string, kinds: readonly HoldKind[], replica: Replica, follow: boolean): (key: string) => Promise<unknown> {
    const feed = new ChangeFeed(this.link, space, kinds, replica);
    if (follow && this.link.shared && this.settings.onStoreError === 'fallback') this.#followed.push(feed);
    return (key) => {
      feed.changed(key);
      return feed.announce().catch(() => {});
    };
  }

  /** Starts a sync at most once a second. Not for refusals: a full load would break the bound on what a flood costs. */
  sync(now: number): Promise<unknown> | undefined {
    if (this.#followed.length === 0 || Math.abs(now - this.#syncedAt) < SECOND || this.link.down) return undefined;
    this.#syncedAt = now;
    return this.link.background.waitBriefly(Promise.allSettled(this.#followed.map((feed) => feed.sync(now))));
  }

  #addBans(records: LockRecords, copy: LocalCopy): void {
    const { now } = this.settings;
    const hasColumn = this.settings.accounts?.setEnabled !== undefined;
    // The `enabled` column holds automatic disables through an outage of the store.
    const kinds: HoldKind[] = hasColumn ? ['ban'] : ['ban', 'disable'];
    const replica: Replica = {
      keys: () => copy.keys(kinds, now()),
      apply: (key, value) => {
        if (copy.hasDiverged(key)) return;
        const at = now();
        copy.saw(key, records.entryOf(key, records.open(value, at), at, value), at);
      },
    };
    const announce = this.add(records.space, kinds, replica, true);
    const replicated = (record: LockRecord): string | undefined =>
      isBanned(record) || record.epoch || (record.disabled && !hasColumn)
        ? [record.disabled?.id, record.bannedUntil, record.epoch?.id].join()
        : undefined;
    records.onWrite = (key, before, after) => (replicated(before) === replicated(after) ? undefined : announce(key));
  }
}

import { SECOND } from '../../options/duration.js';
import type { HoldKind } from '../../stores/contract.js';
import { ChangeFeed, type Replica } from '../../sync/change-feed.js';
import type { Context } from '../context.js';
import type { LockRecord } from '../policy/record.js';
import { isAdministered } from './format.js';
import type { Ledger } from './ledger.js';

/**
 * Keeps what must hold during an outage (bans, forgotten devices, the allowlist) in every process, even in one that
 * never saw the name. Traffic drives it, so that an idle process leaves its store alone.
 */
export class Mirrors {
  readonly #context: Context;
  readonly #followed: ChangeFeed[] = [];
  #syncedAt = -Infinity;

  constructor(context: Context) {
    this.#context = context;
  }

  /** Gives the function that announces a changed key. Announcing goes on where this process has no need to follow. */
  add(space: string, kinds: readonly HoldKind[], replica: Replica, follow: boolean): (key: string) => Promise<unknown> {
    const context = this.#context;
    if (!context.link.shared) return async () => {};
    const mirror = new ChangeFeed(context.link, space, kinds, replica);
    if (follow && context.settings.onStoreError === 'fallback') this.#followed.push(mirror);
    return (key) => {
      mirror.changed(key);
      return mirror.announce().catch(() => {});
    };
  }

  /** Mirrors the bans in `ledger` into its shadow. */
  addBans(ledger: Ledger): void {
    const { shadow } = ledger;
    if (!shadow) return;
    const { accounts, now } = this.#context.settings;
    // With accounts, the column holds automatic disables through an outage of the store.
    const kinds: HoldKind[] = accounts ? ['ban'] : ['ban', 'disable'];
    const replica: Replica = {
      keys: () => shadow.keys(kinds, now()),
      apply: (key, value) => {
        if (shadow.hasDiverged(key)) return;
        const at = now();
        shadow.saw(key, ledger.entryOf(key, ledger.open(value, at), at, value), at);
      },
    };
    const announce = this.add(ledger.space, kinds, replica, true);
    const mirrored = (record: LockRecord): string | undefined =>
      isAdministered(record) || (record.disabled && !accounts)
        ? [record.disabled?.id, record.bannedUntil, record.epoch?.id].join()
        : undefined;
    ledger.onWrite = (key, before, after) => (mirrored(before) === mirrored(after) ? undefined : announce(key));
  }

  /** Starts a sync at most once a second. Not for refusals: a full load would break the bound on what a flood costs. */
  sync(now: number): Promise<unknown> | undefined {
    if (this.#followed.length === 0 || Math.abs(now - this.#syncedAt) < SECOND) return undefined;
    if (this.#context.link.down) return undefined;
    this.#syncedAt = now;
    return this.#context.link.background.waitBriefly(
      Promise.allSettled(this.#followed.map((mirror) => mirror.sync(now))),
    );
  }
}

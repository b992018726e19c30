import { StoreUnavailableError } from '../../errors.js';
import { type Page, type Paging, page, pageSize } from '../../options/paging.js';
import { allPages } from '../../sync/all-pages.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { Settings } from '../settings.js';
import type { BanReplication } from '../state/ban-replication.js';
import { labelOf } from '../state/format.js';
import type { Subject } from './lookup.js';

type Stored = { v: 1; username: string };

const usernameIn = (value: string): string => (JSON.parse(value) as Stored).username;

/** Who may log in under `allowlistOnly`. */
export class Allowlist {
  readonly #space: string;
  readonly #announce: (key: string) => Promise<unknown>;
  /** The keys as last seen, for an outage. */
  readonly #copy = new Set<string>();

  constructor(
    private readonly settings: Settings,
    private readonly link: StoreLink,
    replication: BanReplication,
  ) {
    this.#space = link.space('allowlist');
    const replica = { keys: () => this.#copy, apply: (key: string, value?: string) => this.#saw(key, value) };
    this.#announce = replication.add(this.#space, ['ban'], replica, settings.allowlistOnly);
  }

  async has(key: string): Promise<boolean> {
    const { link, settings } = this;
    try {
      return this.#saw(key, await link.call((store, now) => store.get(this.#space, key, now)));
    } catch (error) {
      if (error instanceof StoreUnavailableError && settings.onStoreError === 'fallback') return this.#copy.has(key);
      throw error;
    }
  }

  /** Gives whether that changed anything. */
  async set({ key, username }: Pick<Subject, 'key' | 'username'>, allowed: boolean): Promise<boolean> {
    const { link, settings } = this;
    const value = JSON.stringify({ v: 1, username } satisfies Stored);
    const hold = { kind: 'ban', until: Infinity } as const;
    const entry = allowed ? { value, expiresAt: Infinity, hold, label: labelOf(username, settings) } : undefined;
    let expected: string | undefined;
    for (;;) {
      const found = await link.call((store, now) => store.swap(this.#space, key, expected, entry, now));
      if (found === true) break;
      expected = found;
    }
    this.#saw(key, entry?.value);
    const changed = allowed !== (expected !== undefined);
    if (changed) await this.#announce(key);
    return changed;
  }

  async list(paging: Paging): Promise<Page<string>> {
    const { items, next } = await this.#scan({ cursor: paging.cursor || undefined, limit: pageSize(paging) });
    const usernames = items.map(({ value }) => usernameIn(value));
    return page(usernames, next);
  }

  /** The keys listed under a name, which is the only way to an account that has been deleted or renamed. */
  async keysNamed(username: string): Promise<string[]> {
    const search = labelOf(username, this.settings) || undefined;
    const keys: string[] = [];
    for await (const items of allPages((cursor) => this.#scan({ search, cursor, limit: 1000 }))) {
      keys.push(...items.filter(({ value }) => usernameIn(value) === username).map(({ key }) => key));
    }
    return keys;
  }

  #scan(query: { search?: string; cursor?: string; limit: number }): Promise<Page<{ key: string; value: string }>> {
    return this.link.call((store, now) => store.scan(this.#space, { kind: 'ban', ...query }, now), 'listing');
  }

  #saw(key: string, value: string | undefined): boolean {
    if (value === undefined) this.#copy.delete(key);
    else if (this.link.shared) this.#copy.add(key);
    return value !== undefined;
  }
}

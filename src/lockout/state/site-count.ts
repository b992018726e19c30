import type { Store } from '../../stores/contract.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { BudgetRules } from '../policy/budget.js';
import {
  addSiteFailure,
  join,
  lockIfSpent,
  NEW_SITE,
  type SiteRecord,
  siteAsOf,
  siteExpiry,
  unlockSite,
} from '../policy/site.js';
import { unreadableRecord } from './format.js';
import { IdGenerator } from './ids.js';

const KEY = 'site';
const unchanged = (record: SiteRecord): SiteRecord => record;

/** This process's copy of the site's budget. Only wrong answers write to the store, and those of a burst together. */
export class SiteCount {
  /** When the store was last asked. */
  syncedAt = -Infinity;
  /** Hears of each lock that this process is the one to report. */
  onLock: ((until: number) => Promise<unknown>) | undefined;
  #local = NEW_SITE;
  #stored: string | undefined;
  #reportedLock = '';
  #last: Promise<unknown> = Promise.resolve();
  #waiting: Promise<void> | undefined;
  readonly #process = new IdGenerator().prefix;
  readonly #space: string;

  constructor(
    private readonly link: StoreLink,
    private readonly rules: BudgetRules,
  ) {
    this.#space = link.space('site');
    link.afterOutage(
      async () => this.#local !== NEW_SITE && this.#inTurn(() => this.#exchange(unchanged, 'background')),
    );
  }

  current(now: number): SiteRecord {
    return siteAsOf(this.#local, this.rules, now);
  }

  /** The end of the lock, or 0. Cheaper than `current`, for a flood. */
  lockedUntil(now: number): number {
    const until = this.#local.lock?.until ?? 0;
    return until > now ? until : 0;
  }

  /** Holds here at once. Follow it with `sync`. */
  addFailure(now: number): void {
    this.#local = this.#lockIfSpent(addSiteFailure(this.current(now), this.#process, this.rules, now), now);
  }

  /** Joins this copy and the store's. Rejects if the store is down. A sync that has not begun serves all who ask. */
  sync(): Promise<void> {
    this.#waiting ??= this.#inTurn(async () => {
      this.#waiting = undefined;
      await this.#exchange(unchanged);
    });
    return this.#waiting;
  }

  /** Gives whether there was anything to lift. */
  unlock(): Promise<boolean> {
    return this.#inTurn(() => this.#exchange((record) => unlockSite(record, this.rules)));
  }

  #inTurn<T>(run: () => Promise<T>): Promise<T> {
    const result = this.#last.then(run);
    this.#last = result.catch(() => {});
    return result;
  }

  async #exchange(
    change: (record: SiteRecord) => SiteRecord,
    kind: 'quick' | 'background' = 'quick',
  ): Promise<boolean> {
    const { link, rules } = this;
    const get = (store: Store, now: number): Promise<string | undefined> => store.get(this.#space, KEY, now);
    let agreed: SiteRecord | undefined;
    let changed = false;
    this.syncedAt = link.now();
    try {
      for (let guessed = true; !agreed; guessed = false) {
        const [now, expected] = [link.now(), this.#stored];
        const stored = siteAsOf(decode(expected), rules, now);
        const joined = this.#lockIfSpent(join(stored, this.current(now)), now);
        const next = change(joined);
        // A write that is sent twice finds its own work done.
        changed = next !== joined || (changed && next.round > this.#local.round);
        const [value, until] = [encode(next), siteExpiry(next, rules)];
        if (value !== encode(stored)) {
          // Held as a ban, which no flood evicts.
          const entry = { value, expiresAt: until, hold: { kind: 'ban', until } } as const;
          const found = await link.call((store) => store.swap(this.#space, KEY, expected, entry, now), kind, get);
          this.#stored = found === true ? value : found;
          if (found === true) agreed = next;
        } else if (guessed) this.#stored = await link.call(get, kind, get);
        else agreed = next;
      }
      this.#local = this.#lockIfSpent(join(agreed, this.current(link.now())), link.now());
      return changed;
    } catch (error) {
      this.#stored = undefined;
      throw error;
    } finally {
      this.#report(agreed ?? this.#local);
    }
  }

  #report({ round, lock }: SiteRecord): void {
    if (lock?.by !== this.#process || this.#reportedLock === `${round} ${lock.until}`) return;
    this.#reportedLock = `${round} ${lock.until}`;
    if (this.onLock) this.link.background.add(this.onLock(lock.until));
  }

  #lockIfSpent(record: SiteRecord, now: number): SiteRecord {
    return lockIfSpent(record, this.#process, this.rules, now);
  }
}

function encode({ round, keepUntil, counts, lock, ladder }: SiteRecord): string {
  return JSON.stringify({ v: 1, round, keepUntil, counts, lock, ladder });
}

function decode(value: string | undefined): SiteRecord {
  if (value === undefined) return NEW_SITE;
  if (!value.startsWith('{"v":1,')) throw unreadableRecord();
  return JSON.parse(value) as SiteRecord;
}

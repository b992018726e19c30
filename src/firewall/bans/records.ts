import { show } from '../../options/check.js';
import { DAY, ladderStep } from '../../options/duration.js';
import type { HoldKind, StoreEntry } from '../../stores/contract.js';
import type { Note } from '../../sync/audit-log.js';
import { ChangeFeed, type Replica } from '../../sync/change-feed.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { CheckedRule } from '../rules/config/read.js';
import type { Ban, FirewallEmitter } from '../types.js';

export type ManualBan = Note & { since: number; until: number };

/** One rule's latest ban of a client. It outlives its end, as the client's place on the ladder. */
export type RuleBan = { rule: string; since: number; until: number; level: number; status: 403 | 429 };

/** A ladder starts over after this long without a ban. */
const LADDER_MEMORY = DAY;

// JSON writes Infinity as null.
type Stored<T> = Omit<T, 'until'> & { until: number | null };

export function manualEntry(target: string, ban: ManualBan): StoreEntry {
  const { until, by, reason } = ban;
  const entry = { value: JSON.stringify({ v: 1, ...ban }), expiresAt: until, hold: { kind: 'ban', until } } as const;
  return by || reason ? { ...entry, label: labelOf([target, by, reason]) } : entry;
}

export function readManual(value: string): ManualBan {
  const { v: _version, until, ...rest } = parse<Stored<ManualBan>>(value);
  return { ...rest, until: until ?? Infinity };
}

export function automaticEntry(target: string, bans: readonly RuleBan[]): StoreEntry {
  const { until } = longest(bans);
  const label = labelOf([target, ...bans.map(({ rule }) => rule)]);
  return {
    value: JSON.stringify({ v: 1, bans }),
    expiresAt: until + LADDER_MEMORY,
    hold: { kind: 'lock', until },
    label,
  };
}

export function readAutomatic(value: string | undefined): RuleBan[] {
  if (value === undefined) return [];
  const { bans } = parse<{ bans: Stored<RuleBan>[] }>(value);
  return bans.map((ban) => ({ ...ban, until: ban.until ?? Infinity }));
}

/** The ban that follows an offence at `at`. Offences during a ban belong to it, so they climb no further. */
export function banAfter(history: readonly RuleBan[], rule: CheckedRule, at: number): RuleBan {
  const last = history.find((ban) => ban.rule === rule.id);
  if (last && last.until > at) return last;
  const level = last && at < last.until + LADDER_MEMORY ? last.level + 1 : 1;
  const status = rule.count === 'requests' ? 429 : 403;
  return { rule: rule.id, since: at, until: at + ladderStep(rule.banFor, level), level, status };
}

/** For each rule, the ban that ends last; none that the ladder has forgotten. */
export function merge(bans: readonly RuleBan[], now: number): RuleBan[] {
  const byRule = new Map<string, RuleBan>();
  for (const ban of bans) {
    if (ban.until + LADDER_MEMORY > now && ban.until > (byRule.get(ban.rule)?.until ?? 0)) byRule.set(ban.rule, ban);
  }
  return [...byRule.values()];
}

/** `bans` must not be empty. */
export function longest<T extends { until: number }>(bans: readonly T[]): T {
  return bans.reduce((best, ban) => (ban.until > best.until ? ban : best));
}

export function toBan(target: string, ban: ManualBan | RuleBan): Ban {
  const times = { since: new Date(ban.since), ...(ban.until === Infinity ? {} : { until: new Date(ban.until) }) };
  if ('rule' in ban) return { target, automatic: true, rule: ban.rule, ...times };
  const { since: _since, until: _until, ...note } = ban;
  return { target, automatic: false, ...note, ...times };
}

function parse<T>(value: string): T & { v: 1 } {
  const record = JSON.parse(value) as T & { v: 1 };
  if (record.v === 1) return record;
  throw new Error('The store holds a ban in a newer format. Upgrade passport-lockout on this instance.');
}

function labelOf(parts: readonly (string | undefined)[]): string {
  return parts.filter(Boolean).join('\n').toLowerCase().slice(0, 1024).toWellFormed();
}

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

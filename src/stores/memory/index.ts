import { checkChoice, checkCount, checkKeys } from '../../options/check.js';
import { packCursor, page, unpackCursor } from '../../options/paging.js';
import type { LogEntry, LogQuery, Store } from '../contract.js';
import { RecencyMap } from './recency.js';
import { expiryOf, labelIn, MemoryRecords, pack, valueIn } from './records.js';

export interface MemoryStoreOptions {
  /** The most counters kept. Past it, the one untouched for longest goes, and those that never expire go last. Default: a million. */
  maxEntries?: number;
  /** The most automatic locks kept. Default: a million. */
  maxLocks?: number;
  /** At `maxLocks`: drop the lock that ends soonest (the default), or refuse every name without a trusted device. */
  whenFull?: 'evict' | 'refuse';
}

// A Map holds 2^24 slots, and needs half of them free to reuse deleted ones.
const MAX_BOUND = 8_000_000;

/** A bounded store in this process. It is not shared with other processes, and a restart empties it. */
export function memoryStore(options: MemoryStoreOptions = {}): Store {
  checkKeys('memoryStore', options, ['maxEntries', 'maxLocks', 'whenFull']);
  const limits = {
    maxEntries: checkCount('memoryStore: maxEntries', options.maxEntries ?? 1_000_000, MAX_BOUND),
    maxLocks: checkCount('memoryStore: maxLocks', options.maxLocks ?? 1_000_000, MAX_BOUND),
    whenFull: checkChoice('memoryStore: whenFull', options.whenFull ?? 'evict', ['evict', 'refuse']),
  };
  const records = new MemoryRecords(limits);
  const counts = new RecencyMap<{ count: number; resetAt: number }>();
  const logs = new Map<string, MemoryLog>();
  const prefixes = new Map<string, string>();

  /** The key behind one character for its space. Joining copies it, so it keeps no request body alive. */
  function fullKeyOf(space: string, key: string): string {
    let prefix = prefixes.get(space);
    if (prefix === undefined) {
      prefix = String.fromCharCode(prefixes.size + 1);
      prefixes.set(space, prefix);
    }
    return [prefix, key].join('');
  }

  return {
    shared: false,

    async get(space, key, now) {
      return records.get(fullKeyOf(space, key), now);
    },

    async swap(space, key, expected, next, now) {
      const fullKey = fullKeyOf(space, key);
      const found = records.get(fullKey, now);
      if (found !== expected) return found;
      records.set(fullKey, next, now);
      return true;
    },

    async putMany(space, many, now) {
      for (const { key, entry } of many) records.set(fullKeyOf(space, key), entry, now);
    },

    async increment(space, key, windowMs, now) {
      const fullKey = fullKeyOf(space, key);
      const found = counts.get(fullKey);
      const next =
        found && found.resetAt > now
          ? { count: found.count + 1, resetAt: found.resetAt }
          : { count: 1, resetAt: now + windowMs };
      counts.set(fullKey, next);
      counts.trim(limits.maxEntries);
      return next;
    },

    async resetCount(space, key) {
      counts.delete(fullKeyOf(space, key));
    },

    async scan(space, query, now) {
      const { kind, search, cursor, limit } = query;
      const prefix = fullKeyOf(space, '');
      const after = cursor === undefined ? '' : prefix + unpackCursor(cursor, (key) => typeof key === 'string');
      // One pass that keeps the lowest keys past the cursor, sorting only when it has gathered two pages of them.
      let lowest: [string, string][] = [];
      let ceiling: string | undefined;
      const keepOnePage = (): void => {
        lowest = lowest.sort(([a], [b]) => (a < b ? -1 : 1)).slice(0, limit + 1);
        ceiling = lowest[limit]?.[0];
      };
      records.forEachOfKind(kind, now, (fullKey, packed) => {
        if (fullKey[0] !== prefix || fullKey <= after || (ceiling !== undefined && fullKey > ceiling)) return;
        if (search && !(labelIn(packed) ?? fullKey.slice(1)).includes(search)) return;
        if (lowest.push([fullKey, packed]) > limit * 2 + 2) keepOnePage();
      });
      keepOnePage();
      const items = lowest
        .slice(0, limit)
        .map(([fullKey, packed]) => ({ key: fullKey.slice(1), value: valueIn(packed) }));
      return page(items, lowest.length > limit ? packCursor(items.at(-1)?.key) : undefined);
    },

    async append(name, entry) {
      const log = logs.get(name) ?? new MemoryLog();
      logs.set(name, log);
      log.append(entry);
    },

    async read(name, query, now) {
      return logs.get(name)?.read(query, now) ?? [];
    },

    async prune(now) {
      let deleted = await records.prune(now);
      for (const log of logs.values()) deleted += log.prune(now);
      let seen = 0;
      for (const [fullKey, { resetAt }] of counts) {
        if (++seen > 10_000) break;
        if (resetAt <= now && counts.delete(fullKey)) deleted++;
      }
      return deleted;
    },

    pressure(now) {
      if (!records.isFull(now)) return undefined;
      return limits.whenFull === 'refuse' ? 'refusing' : 'evicting';
    },
  };
}

const MAX_LOG_ENTRIES = 100_000;

/** One log, of which the newest 100,000 entries are kept. */
class MemoryLog {
  readonly #entries = new Map<number, string>();
  #first = 1;
  #last = 0;

  append(entry: LogEntry): void {
    this.#entries.set(++this.#last, pack(entry));
    if (this.#entries.size > MAX_LOG_ENTRIES) this.#entries.delete(this.#first++);
  }

  read({ after, before = Infinity, search, limit }: LogQuery, now: number): { position: number; value: string }[] {
    const low = Math.max(this.#first, (after ?? 0) + 1);
    const high = Math.min(this.#last, before - 1);
    const found = [];
    for (let step = 0; step <= high - low && found.length < limit; step++) {
      const position = after === undefined ? high - step : low + step;
      const packed = this.#entries.get(position) as string;
      if (expiryOf(packed) <= now || (search && !labelIn(packed)?.includes(search))) continue;
      found.push({ position, value: valueIn(packed) });
    }
    return found;
  }

  prune(now: number): number {
    const first = this.#first;
    while (this.#first <= this.#last && expiryOf(this.#entries.get(this.#first) as string) <= now) {
      this.#entries.delete(this.#first++);
    }
    return this.#first - first;
  }
}

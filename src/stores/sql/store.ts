import { type Page, packCursor, page, unpackCursor } from '../../options/paging.js';
import { TurnBatcher, WriteQueue } from '../batching.js';
import {
  encodeDeadline,
  type LogEntry,
  type LogQuery,
  NEVER,
  type ScanQuery,
  type Store,
  type StoreEntry,
} from '../contract.js';
import {
  createRetry,
  digest,
  type EntryQuery,
  type LogTable,
  RACED,
  type RecordRow,
  type RecordTable,
  type Retry,
  searchable,
  type Tables,
} from './tables.js';

/** The one implementation behind `prismaStore` and the stores for plain drivers. */
export function storeOnTables(tables: Tables): Store {
  const retry = createRetry(tables.isConflict);
  const records = new SqlRecords(tables.records, retry);
  const counts = new SqlCounts(records);
  const logs = new SqlLogs(tables.logs, retry);
  return {
    shared: true,
    get: (space, key, now) => records.get(space, key, now),
    swap: (space, key, expected, next, now) => records.swap(space, key, expected, next, now),
    putMany: (space, many) => records.putMany(space, many),
    increment: (space, key, windowMs, now) => counts.increment(space, key, windowMs, now),
    resetCount: (space, key) => counts.reset(space, key),
    scan: (space, query, now) => records.scan(space, query, now),
    append: (log, entry) => logs.append(log, entry),
    read: (log, query, now) => logs.read(log, query, now),
    prune: async (now) => (await records.prune(now)) + (await logs.prune(now)),
  };
}

// Small enough to hold SQLite's one write lock only briefly, and for its limit on parameters.
const BATCH = 250;
const PRUNE_BATCH = 400;

const isId = (id: unknown): id is string => typeof id === 'string' && /^[0-9a-f]{32}$/.test(id);

function toRow(space: string, id: string, key: string, { value, expiresAt, hold, label }: StoreEntry): RecordRow {
  return {
    space,
    id,
    digest: digest(value),
    kind: hold?.kind ?? 'counter',
    holdUntil: encodeDeadline(hold?.until ?? 0),
    expiresAt: encodeDeadline(expiresAt),
    label: searchable(label ?? key),
    // PostgreSQL takes no NUL in text.
    key: JSON.stringify(key),
    value,
  };
}

/** A store's records, in the `LockoutRecord` table. */
class SqlRecords {
  readonly #reads = new TurnBatcher(BATCH, async (ids: string[], space) => {
    const rows = new Map((await this.table.find(space, ids)).map((row) => [row.id, row]));
    return ids.map((id) => rows.get(id));
  });

  constructor(
    private readonly table: RecordTable,
    private readonly retry: Retry,
  ) {}

  async get(space: string, key: string, now: number): Promise<string | undefined> {
    const row = await this.retry(() => this.#reads.add(digest(space), digest(key)));
    return row && row.expiresAt > now ? row.value : undefined;
  }

  swap(spaceName: string, key: string, expected: string | undefined, next: StoreEntry | undefined, now: number) {
    const [space, id, at] = [digest(spaceName), digest(key), Math.floor(now)];
    const row = next && toRow(space, id, key, next);
    const replace = (value: string, expiresFrom: number, expiresTo: number): Promise<boolean> =>
      this.table.replace({ space, id, digest: digest(value), expiresFrom, expiresTo }, row);
    return this.retry<true | string | undefined>(async () => {
      if (expected !== undefined && (await replace(expected, at + 1, NEVER))) return true;
      if (expected === undefined && row && this.table.insertsQuietly && (await this.table.insert(row))) return true;
      // Reading first, since a guess of "absent" is often wrong, and a failed INSERT is logged as an error.
      const stored = await this.#reads.add(space, id);
      const found = stored && stored.expiresAt > at ? stored.value : undefined;
      if (found !== expected) return found;
      if (found !== undefined) return RACED;
      if (!row) return true;
      return (await (stored ? replace(stored.value, 0, at) : this.table.insert(row))) || RACED;
    });
  }

  async putMany(spaceName: string, records: readonly { key: string; entry: StoreEntry }[]): Promise<void> {
    const space = digest(spaceName);
    const rows = records.map(({ key, entry }) => toRow(space, digest(key), key, entry));
    // In one order, so that two writers seldom deadlock.
    rows.sort((a, b) => (a.id < b.id ? -1 : 1));
    for (let start = 0; start < rows.length; start += BATCH) {
      await this.retry(() => this.table.put(rows.slice(start, start + BATCH)));
      // SQLite answers without leaving the event loop's turn, which would starve requests.
      await new Promise(setImmediate);
    }
  }

  async scan(space: string, query: ScanQuery, now: number): Promise<Page<{ key: string; value: string }>> {
    const { kind, cursor, limit } = query;
    const search = searchable(query.search ?? '');
    const after = cursor === undefined ? '' : unpackCursor(cursor, isId);
    const wanted = { space: digest(space), kind, now: Math.floor(now), after, search, limit: limit + 1 };
    const rows = await this.retry(() => this.table.scan(wanted));
    const items = rows
      .slice(0, limit)
      // A few collations equate even plain letters, such as i and j.
      .filter(({ label }) => label.includes(search))
      .map(({ key, value }) => ({ key: JSON.parse(key) as string, value }));
    return page(items, rows.length > limit ? packCursor(rows[limit - 1]?.id) : undefined);
  }

  prune(now: number): Promise<number> {
    return this.retry(async () => {
      const rows = await this.table.findExpired(Math.floor(now), PRUNE_BATCH);
      if (rows.length === 0) return 0;
      const spaces = [...new Set(rows.map(({ space }) => space))];
      const ids = rows.map(({ id }) => id);
      return (await this.table.deleteExpired(Math.floor(now), spaces, ids)) || RACED;
    });
  }
}

type Count = { count: number; resetAt: number };
type Increment = { space: string; key: string; windowMs: number; now: number };

/** No caller's space has a `#`, which keeps counts apart from records. */
const countSpace = (space: string): string => `${space}#count`;

/** Counts, kept as records. No upsert is atomic on every database and client, so they go by compare-and-set. */
class SqlCounts {
  readonly #records: SqlRecords;
  readonly #queue = new WriteQueue<Increment, Count>((_slot, increments) => this.#add(increments));

  constructor(records: SqlRecords) {
    this.#records = records;
  }

  increment(space: string, key: string, windowMs: number, now: number): Promise<Count> {
    return this.#queue.add(`${space} ${key}`, { space: countSpace(space), key, windowMs, now });
  }

  async reset(space: string, key: string): Promise<void> {
    let found: true | string | undefined;
    while (found !== true) found = await this.#records.swap(countSpace(space), key, found, undefined, 0);
  }

  async #add(increments: Increment[]): Promise<Count[]> {
    const { space, key, now } = increments[0] as Increment;
    let expected = await this.#records.get(space, key, now);
    for (;;) {
      let last: Count = expected === undefined ? { count: 0, resetAt: -Infinity } : JSON.parse(expected);
      const counts = increments.map((increment) => {
        last =
          last.resetAt > increment.now
            ? { count: last.count + 1, resetAt: last.resetAt }
            : { count: 1, resetAt: Math.min(increment.now + increment.windowMs, Number.MAX_SAFE_INTEGER) };
        return last;
      });
      const next = { value: JSON.stringify(last), expiresAt: last.resetAt, label: '' };
      const found = await this.#records.swap(space, key, expected, next, now);
      if (found === true) return counts;
      expected = found;
    }
  }
}

/**
 * A store's logs, in the `LockoutLogEntry` table. A sequence would leave gaps and commit out of order, so a position is
 * the last plus one.
 */
class SqlLogs {
  readonly #appends = new WriteQueue<LogEntry, void>((log, entries) => this.#insert(log, entries));

  constructor(
    private readonly table: LogTable,
    private readonly retry: Retry,
  ) {}

  append(name: string, entry: LogEntry): Promise<void> {
    return this.#appends.add(digest(name), entry);
  }

  async read(name: string, query: LogQuery, now: number): Promise<{ position: number; value: string }[]> {
    const wanted: EntryQuery = {
      log: digest(name),
      now: Math.floor(now),
      after: encodeDeadline(query.after ?? 0),
      before: encodeDeadline(query.before ?? NEVER),
      search: searchable(query.search ?? ''),
      order: query.after === undefined ? 'desc' : 'asc',
      limit: query.limit,
    };
    const found: { position: number; value: string }[] = [];
    for (; wanted.limit > 0; wanted.limit = query.limit - found.length) {
      const rows = await this.retry(() => this.table.read(wanted));
      for (const { position, value, label } of rows) {
        // A few collations equate even plain letters, such as i and j.
        if (label.includes(wanted.search)) found.push({ position, value });
        wanted[wanted.order === 'asc' ? 'after' : 'before'] = position;
      }
      if (rows.length < wanted.limit) break;
    }
    return found;
  }

  /** A log's last row is emptied rather than deleted, so that its positions never start again. */
  prune(now: number): Promise<number> {
    return this.retry(async () => {
      // Emptied rows come last, and so cannot fill a batch while there is work.
      const rows = await this.table.findExpired(Math.floor(now), PRUNE_BATCH);
      let pruned = 0;
      for (const log of new Set(rows.map((row) => row.log))) {
        const last = await this.table.lastPosition(log);
        const own = rows.filter((row) => row.log === log);
        const older = own.map((row) => row.position).filter((position) => position < last);
        if (older.length > 0) pruned += await this.table.delete(log, older);
        if (own.some((row) => row.position === last && row.expiresAt > 0)) pruned += await this.table.empty(log, last);
      }
      return pruned;
    });
  }

  async #insert(log: string, entries: LogEntry[]): Promise<undefined[]> {
    const rows = entries.map(({ value, expiresAt, label = '' }) => {
      return { log, value, expiresAt: encodeDeadline(expiresAt), label: searchable(label) };
    });
    await this.retry(async () => {
      const last = await this.table.lastPosition(log);
      await this.table.insert(rows.map((row, index) => ({ ...row, position: last + index + 1 })));
    });
    return [];
  }
}

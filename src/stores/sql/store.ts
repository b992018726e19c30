import { packCursor, page, unpackCursor } from '../../options/paging.js';
import { batchByTurn, batchInQueue } from '../batching.js';
import { encodeDeadline, type LogEntry, NEVER, type Store, type StoreEntry } from '../contract.js';
import type { EntryQuery, LogTable, RecordRow, RecordTable, Retry, Tables } from './tables.js';
import { createRetry, digest, RACED, searchable } from './tables.js';

type Records = Pick<Store, 'get' | 'swap' | 'putMany' | 'scan' | 'prune'>;
type Count = { count: number; resetAt: number };
type Increment = { space: string; key: string; windowMs: number; now: number };

// Small enough to hold SQLite's one write lock only briefly, and for its limit on parameters.
const BATCH = 250;
const QUEUED_BATCH = 100;
const PRUNE_BATCH = 400;

/** The one implementation behind `prismaStore` and the stores for plain drivers. */
export function storeOnTables(tables: Tables): Store {
  const retry = createRetry(tables.isConflict);
  const records = recordsIn(tables.records, retry);
  const logs = logsIn(tables.logs, retry);
  const prune = async (now: number): Promise<number> => (await records.prune(now)) + (await logs.prune(now));
  return { shared: true, ...records, ...countsIn(records), ...logs, prune };
}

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

function recordsIn(table: RecordTable, retry: Retry): Records {
  const read = batchByTurn(BATCH, async (ids: string[], space) => {
    const rows = new Map((await table.find(space, ids)).map((row) => [row.id, row]));
    return ids.map((id) => rows.get(id));
  });
  return {
    async get(space, key, now) {
      const row = await retry(() => read(digest(space), digest(key)));
      return row && row.expiresAt > now ? row.value : undefined;
    },

    swap(spaceName, key, expected, next, now) {
      const [space, id, at] = [digest(spaceName), digest(key), Math.floor(now)];
      const row = next && toRow(space, id, key, next);
      const replace = (value: string, expiresFrom: number, expiresTo: number): Promise<boolean> =>
        table.replace({ space, id, digest: digest(value), expiresFrom, expiresTo }, row);
      return retry<true | string | undefined>(async () => {
        if (expected !== undefined && (await replace(expected, at + 1, NEVER))) return true;
        if (expected === undefined && row && table.insertsQuietly && (await table.insert(row))) return true;
        // Reading first, since a guess of "absent" is often wrong, and a failed INSERT is logged as an error.
        const stored = await read(space, id);
        const found = stored && stored.expiresAt > at ? stored.value : undefined;
        if (found !== expected) return found;
        if (found !== undefined) return RACED;
        if (!row) return true;
        return (await (stored ? replace(stored.value, 0, at) : table.insert(row))) || RACED;
      });
    },

    async putMany(spaceName, records) {
      const space = digest(spaceName);
      const rows = records.map(({ key, entry }) => toRow(space, digest(key), key, entry));
      // In one order, so that two writers seldom deadlock.
      rows.sort((a, b) => (a.id < b.id ? -1 : 1));
      for (let start = 0; start < rows.length; start += BATCH) {
        await retry(() => table.put(rows.slice(start, start + BATCH)));
        // SQLite answers without leaving the event loop's turn, which would starve requests.
        await new Promise(setImmediate);
      }
    },

    async scan(space, query, now) {
      const { kind, cursor, limit } = query;
      const search = searchable(query.search ?? '');
      const after = cursor === undefined ? '' : unpackCursor(cursor, isId);
      const wanted = { space: digest(space), kind, now: Math.floor(now), after, search, limit: limit + 1 };
      const rows = await retry(() => table.scan(wanted));
      const items = rows
        .slice(0, limit)
        // A few collations equate even plain letters, such as i and j.
        .filter(({ label }) => label.includes(search))
        .map(({ key, value }) => ({ key: JSON.parse(key) as string, value }));
      return page(items, rows.length > limit ? packCursor(rows[limit - 1]?.id) : undefined);
    },

    prune(now) {
      return retry(async () => {
        const rows = await table.findExpired(Math.floor(now), PRUNE_BATCH);
        if (rows.length === 0) return 0;
        const spaces = [...new Set(rows.map(({ space }) => space))];
        const ids = rows.map(({ id }) => id);
        return (await table.deleteExpired(Math.floor(now), spaces, ids)) || RACED;
      });
    },
  };
}

/** No caller's space has a `#`, which keeps counts apart from records. */
const countSpace = (space: string): string => `${space}#count`;

/** Counts, kept as records. No upsert is atomic on every database and client, so they go by compare-and-set. */
function countsIn(records: Records): Pick<Store, 'increment' | 'resetCount'> {
  async function add(increments: Increment[]): Promise<Count[]> {
    const { space, key, now } = increments[0] as Increment;
    let expected = await records.get(space, key, now);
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
      const found = await records.swap(space, key, expected, next, now);
      if (found === true) return counts;
      expected = found;
    }
  }
  const enqueue = batchInQueue(QUEUED_BATCH, add);
  return {
    increment: (space, key, windowMs, now) =>
      enqueue(`${space} ${key}`, { space: countSpace(space), key, windowMs, now }),

    async resetCount(space, key) {
      let found: true | string | undefined;
      while (found !== true) found = await records.swap(countSpace(space), key, found, undefined, 0);
    },
  };
}

/** A sequence would leave gaps and commit out of order, so a position is the last plus one. */
function logsIn(table: LogTable, retry: Retry): Pick<Store, 'append' | 'read' | 'prune'> {
  async function insert(entries: LogEntry[], log: string): Promise<undefined[]> {
    const rows = entries.map(({ value, expiresAt, label = '' }) => {
      return { log, value, expiresAt: encodeDeadline(expiresAt), label: searchable(label) };
    });
    await retry(async () => {
      const last = await table.lastPosition(log);
      await table.insert(rows.map((row, index) => ({ ...row, position: last + index + 1 })));
    });
    return [];
  }
  const enqueue = batchInQueue(QUEUED_BATCH, insert);
  return {
    append: (name, entry) => enqueue(digest(name), entry),

    async read(name, query, now) {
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
        const rows = await retry(() => table.read(wanted));
        for (const { position, value, label } of rows) {
          // A few collations equate even plain letters, such as i and j.
          if (label.includes(wanted.search)) found.push({ position, value });
          wanted[wanted.order === 'asc' ? 'after' : 'before'] = position;
        }
        if (rows.length < wanted.limit) break;
      }
      return found;
    },

    /** A log's last row is emptied rather than deleted, so that its positions never start again. */
    prune(now) {
      return retry(async () => {
        // Emptied rows come last, and so cannot fill a batch while there is work.
        const rows = await table.findExpired(Math.floor(now), PRUNE_BATCH);
        let pruned = 0;
        for (const log of new Set(rows.map((row) => row.log))) {
          const last = await table.lastPosition(log);
          const own = rows.filter((row) => row.log === log);
          const older = own.map((row) => row.position).filter((position) => position < last);
          if (older.length > 0) pruned += await table.delete(log, older);
          if (own.some((row) => row.position === last && row.expiresAt > 0)) pruned += await table.empty(log, last);
        }
        return pruned;
      });
    },
  };
}

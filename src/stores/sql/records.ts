import { type Page, packCursor, page, unpackCursor } from '../../options/paging.js';
import type { ScanQuery, StoreEntry } from '../contract.js';
import { TurnBatcher } from '../turn-batcher.js';
import { digest, encodeDeadline, NEVER, searchable } from './columns.js';
import { RACED, type Retry } from './retry.js';
import type { RecordRow, RecordTable } from './tables.js';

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
export class SqlRecords {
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

import { type Page, packCursor, page, unpackCursor } from '../../options/paging.js';
import type { ScanQuery, StoreEntry } from '../contract.js';
import type { Model, Transact } from './client.js';
import { digest, encodeDeadline, encodeNow, searchable } from './columns.js';
import { ReadBatcher } from './read-batcher.js';
import { createRetry, RACED, type Retry } from './retry.js';

export type RecordRow = { space: string; id: string; key: string; label: string; value: string; expiresAt: bigint };

// Small enough to hold SQLite's one write lock only briefly, and for its limit on parameters.
const WRITE_BATCH = 250;
const PRUNE_BATCH = 400;

const isId = (id: unknown): id is string => typeof id === 'string' && /^[0-9a-f]{32}$/.test(id);

function columns(key: string, { value, expiresAt, hold, label }: StoreEntry) {
  return {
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

/** The `LockoutRecord` table. */
export class PrismaRecords {
  readonly #model: Model<RecordRow>;
  readonly #transact: Transact;
  readonly #retry: Retry;
  readonly #reads: ReadBatcher;

  constructor(model: Model<RecordRow>, transact: Transact) {
    this.#model = model;
    this.#transact = transact;
    this.#retry = createRetry(model);
    this.#reads = new ReadBatcher(model, this.#retry);
  }

  async get(space: string, key: string, now: number): Promise<string | undefined> {
    const row = await this.#reads.row(digest(space), digest(key));
    return row && row.expiresAt > encodeNow(now) ? row.value : undefined;
  }

  swap(space: string, key: string, expected: string | undefined, next: StoreEntry | undefined, now: number) {
    const where = { space: digest(space), id: digest(key) };
    const data = next && columns(key, next);
    const at = encodeNow(now);
    return this.#retry<true | string | undefined>(async () => {
      if (expected !== undefined) {
        const unchanged = { ...where, digest: digest(expected), expiresAt: { gt: at } };
        if (await this.#write(unchanged, data)) return true;
      }
      // Reading first, since a guess of "absent" is often wrong, and a failed INSERT is logged as an error.
      const row = await this.#model.findFirst({ where, select: { value: true, expiresAt: true } });
      const found = row && row.expiresAt > at ? row.value : undefined;
      if (found !== expected) return found;
      if (found !== undefined) return RACED;
      if (!data) return true;
      if (row) return (await this.#write({ ...where, expiresAt: { lte: at } }, data)) || RACED;
      // On MySQL, `create` would take a transaction and a SELECT too.
      await this.#model.createMany({ data: [{ ...where, ...data }] });
      return true;
    });
  }

  async putMany(space: string, records: readonly { key: string; entry: StoreEntry }[]): Promise<void> {
    const hashed = digest(space);
    const rows = records.map(({ key, entry }) => ({ space: hashed, id: digest(key), ...columns(key, entry) }));
    // In one order, so that two writers seldom deadlock.
    rows.sort((a, b) => (a.id < b.id ? -1 : 1));
    for (let start = 0; start < rows.length; start += WRITE_BATCH) {
      const data = rows.slice(start, start + WRITE_BATCH);
      const where = { space: hashed, id: { in: data.map(({ id }) => id) } };
      await this.#retry(() => this.#transact([this.#model.deleteMany({ where }), this.#model.createMany({ data })]));
      // SQLite answers without leaving the event loop's turn, which would starve requests.
      await new Promise(setImmediate);
    }
  }

  async scan(space: string, query: ScanQuery, now: number): Promise<Page<{ key: string; value: string }>> {
    const { kind, cursor, limit } = query;
    const search = searchable(query.search ?? '');
    const at = encodeNow(now);
    const where = {
      space: digest(space),
      expiresAt: { gt: at },
      ...(kind === 'counter' ? { holdUntil: { lte: at } } : { kind, holdUntil: { gt: at } }),
      ...(cursor !== undefined && { id: { gt: unpackCursor(cursor, isId) } }),
      ...(search && { label: { contains: search } }),
    };
    const select = { id: true, key: true, value: true, label: search !== '' };
    const rows = await this.#retry(() =>
      this.#model.findMany({ where, select, orderBy: { id: 'asc' }, take: limit + 1 }),
    );
    const items = rows
      .slice(0, limit)
      // A few collations equate even plain letters, such as i and j.
      .filter(({ label }) => !search || label.includes(search))
      .map(({ key, value }) => ({ key: JSON.parse(key) as string, value }));
    return page(items, rows.length > limit ? packCursor(rows[limit - 1]?.id) : undefined);
  }

  prune(now: number): Promise<number> {
    const expired = { expiresAt: { lte: encodeNow(now) } };
    const batch = { where: expired, select: { space: true, id: true }, orderBy: { expiresAt: 'asc' } };
    return this.#retry(async () => {
      const rows = await this.#model.findMany({ ...batch, take: PRUNE_BATCH });
      if (rows.length === 0) return 0;
      const space = { in: [...new Set(rows.map((row) => row.space))] };
      // Still `expired`, because a row may have been written again since it was read.
      const { count } = await this.#model.deleteMany({
        where: { ...expired, space, id: { in: rows.map(({ id }) => id) } },
      });
      return count || RACED;
    });
  }

  async #write(where: object, data: object | undefined): Promise<boolean> {
    const { count } = await (data ? this.#model.updateMany({ where, data }) : this.#model.deleteMany({ where }));
    return count > 0;
  }
}

import type { LogEntry, LogQuery } from '../contract.js';
import { digest, encodeDeadline, NEVER, searchable } from './columns.js';
import type { Retry } from './retry.js';
import type { EntryQuery, LogTable } from './tables.js';
import { WriteQueue } from './write-queue.js';

const PRUNE_BATCH = 400;

/**
 * A store's logs, in the `LockoutLogEntry` table. A sequence would leave gaps and commit out of order, so a position is
 * the last plus one.
 */
export class SqlLogs {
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

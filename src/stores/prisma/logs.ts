import type { LogEntry, LogQuery } from '../contract.js';
import type { Model } from './client.js';
import { digest, encodeDeadline, encodeNow, searchable } from './columns.js';
import { createRetry, type Retry } from './retry.js';
import { WriteBatcher } from './write-batcher.js';

export type LogRow = { log: string; position: bigint; label: string; value: string; expiresAt: bigint };

const PRUNE_BATCH = 400;

/** The `LockoutLogEntry` table. A sequence would leave gaps and commit out of order, so a position is the last plus one. */
export class PrismaLogs {
  readonly #model: Model<LogRow>;
  readonly #retry: Retry;
  readonly #batches = new WriteBatcher<LogEntry, void>((log, entries) => this.#insert(log, entries));

  constructor(model: Model<LogRow>) {
    this.#model = model;
    this.#retry = createRetry(model);
  }

  append(name: string, entry: LogEntry): Promise<void> {
    return this.#batches.add(digest(name), entry);
  }

  async read(name: string, query: LogQuery, now: number): Promise<{ position: number; value: string }[]> {
    const search = searchable(query.search ?? '');
    const forward = query.after !== undefined;
    const position = { gt: encodeDeadline(query.after ?? 0), lt: encodeDeadline(query.before ?? Infinity) };
    const live = {
      log: digest(name),
      expiresAt: { gt: encodeNow(now) },
      ...(search && { label: { contains: search } }),
    };
    const select = { position: true, value: true, label: search !== '' };
    const orderBy = { position: forward ? 'asc' : 'desc' };
    const found: LogRow[] = [];
    while (found.length < query.limit) {
      const take = query.limit - found.length;
      const rows = await this.#retry(() =>
        this.#model.findMany({ where: { ...live, position }, select, orderBy, take }),
      );
      // A few collations equate even plain letters, such as i and j.
      for (const row of rows) if (!search || row.label.includes(search)) found.push(row);
      if (rows.length < take) break;
      position[forward ? 'gt' : 'lt'] = (rows.at(-1) as LogRow).position;
    }
    return found.map((row) => ({ position: Number(row.position), value: row.value }));
  }

  /** A log's last row is emptied rather than deleted, so that its positions never start again. */
  prune(now: number): Promise<number> {
    return this.#retry(async () => {
      const rows = await this.#model.findMany({
        where: { expiresAt: { lte: encodeNow(now) } },
        select: { log: true, position: true, expiresAt: true },
        // Emptied rows come last, and so cannot fill a batch while there is work.
        orderBy: { expiresAt: 'desc' },
        take: PRUNE_BATCH,
      });
      let pruned = 0;
      for (const log of new Set(rows.map((row) => row.log))) {
        const last = await this.#last(log);
        const own = rows.filter((row) => row.log === log);
        const older = own.map((row) => row.position).filter((position) => position < last);
        if (older.length > 0)
          pruned += (await this.#model.deleteMany({ where: { log, position: { in: older } } })).count;
        if (own.some((row) => row.position === last && row.expiresAt > 0n)) {
          const data = { value: '', label: '', expiresAt: 0n };
          pruned += (await this.#model.updateMany({ where: { log, position: last }, data })).count;
        }
      }
      return pruned;
    });
  }

  async #insert(log: string, entries: LogEntry[]): Promise<undefined[]> {
    const rows = entries.map(({ value, expiresAt, label = '' }) => {
      return { log, value, expiresAt: encodeDeadline(expiresAt), label: searchable(label) };
    });
    await this.#retry(async () => {
      const last = await this.#last(log);
      await this.#model.createMany({
        data: rows.map((row, index) => ({ ...row, position: last + BigInt(index + 1) })),
      });
    });
    return [];
  }

  async #last(log: string): Promise<bigint> {
    const row = await this.#model.findFirst({
      where: { log },
      select: { position: true },
      orderBy: { position: 'desc' },
    });
    return row?.position ?? 0n;
  }
}

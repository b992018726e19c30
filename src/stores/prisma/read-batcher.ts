import type { Model } from './client.js';
import type { Retry } from './retry.js';

type Row = { id: string; value: string; expiresAt: bigint };
type Batch = { ids: Set<string>; rows: Promise<Map<string, Row>> };

/** Within SQLite's limit on parameters. */
const MAX_BATCH = 250;

/**
 * Makes one query of the reads that are asked for together, such as the 129 blocks that may hold an IPv6 address.
 * A read never joins a query that has begun, so it sees every write that ended before it.
 */
export class ReadBatcher {
  readonly #open = new Map<string, Batch>();

  constructor(
    private readonly model: Model<Row>,
    private readonly retry: Retry,
  ) {}

  async row(space: string, id: string): Promise<Row | undefined> {
    let batch = this.#open.get(space);
    if (!batch || batch.ids.size >= MAX_BATCH) {
      const ids = new Set<string>();
      batch = { ids, rows: Promise.resolve().then(() => this.#read(space, ids)) };
      this.#open.set(space, batch);
    }
    batch.ids.add(id);
    return (await batch.rows).get(id);
  }

  async #read(space: string, ids: ReadonlySet<string>): Promise<Map<string, Row>> {
    if (this.#open.get(space)?.ids === ids) this.#open.delete(space);
    const where = { space, id: { in: [...ids] } };
    const select = { id: true, value: true, expiresAt: true };
    const rows = await this.retry(() => this.model.findMany({ where, select }));
    return new Map(rows.map((row) => [row.id, row]));
  }
}

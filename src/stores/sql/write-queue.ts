type PendingWrite<Item, Result> = { item: Item; resolve(result: Result): void; reject(error: unknown): void };

const MAX_BATCH = 100;

/**
 * Runs one write at a time for each key, and takes all that arrived meanwhile in the next. A burst then costs a few
 * statements, and only processes contend for a row.
 */
export class WriteQueue<Item, Result> {
  readonly #queues = new Map<string, PendingWrite<Item, Result>[]>();
  readonly #write: (key: string, items: Item[]) => Promise<Result[]>;

  constructor(write: (key: string, items: Item[]) => Promise<Result[]>) {
    this.#write = write;
  }

  add(key: string, item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      const waiting = { item, resolve, reject };
      const queue = this.#queues.get(key);
      if (queue) queue.push(waiting);
      else void this.#drain(key, [waiting]);
    });
  }

  async #drain(key: string, queue: PendingWrite<Item, Result>[]): Promise<void> {
    this.#queues.set(key, queue);
    while (queue.length > 0) {
      const batch = queue.splice(0, MAX_BATCH);
      try {
        const items = batch.map(({ item }) => item);
        const results = await this.#write(key, items);
        for (const [index, { resolve }] of batch.entries()) resolve(results[index] as Result);
      } catch (error) {
        for (const { reject } of batch) reject(error);
      }
    }
    this.#queues.delete(key);
  }
}

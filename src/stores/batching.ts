type Batch<Item, Result> = {
  items: Item[];
  callers: { resolve(result: Result): void; reject(error: unknown): void }[];
};

/**
 * Sends the calls of a group that are made in one turn of the event loop as one, since a command costs more than the
 * work in it. No call waits for a later turn or joins a batch that has left, so a read sees every earlier write.
 */
export class TurnBatcher<Item, Result> {
  readonly #batches = new Map<string, Batch<Item, Result>>();

  /** `send` gives one result for each item, in order. */
  constructor(
    private readonly maxSize: number,
    private readonly send: (items: Item[], group: string) => PromiseLike<Result[]>,
  ) {}

  add(group: string, item: Item): Promise<Result> {
    if (this.#batches.size === 0) process.nextTick(() => this.#flushAll());
    const batch = this.#batches.get(group) ?? { items: [], callers: [] };
    if (batch.items.push(item) === 1) this.#batches.set(group, batch);
    return new Promise((resolve, reject) => {
      if (batch.callers.push({ resolve, reject }) === this.maxSize) void this.#flush(group, batch);
    });
  }

  #flushAll(): void {
    for (const [group, batch] of this.#batches) void this.#flush(group, batch);
  }

  async #flush(group: string, { items, callers }: Batch<Item, Result>): Promise<void> {
    this.#batches.delete(group);
    try {
      const results = await this.send(items, group);
      for (const [index, { resolve }] of callers.entries()) resolve(results[index] as Result);
    } catch (error) {
      for (const { reject } of callers) reject(error);
    }
  }
}

type PendingWrite<Item, Result> = { item: Item; resolve(result: Result): void; reject(error: unknown): void };

const MAX_QUEUED_BATCH = 100;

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
      const batch = queue.splice(0, MAX_QUEUED_BATCH);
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

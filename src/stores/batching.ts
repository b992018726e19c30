/** Gives one result for each item, in order. */
type Send<Item, Result> = (items: Item[], group: string) => PromiseLike<Result[]>;
type Call<Item, Result> = { item: Item; resolve(result: Result): void; reject(error: unknown): void };

/** Adds an item to a group's next batch, and gives that item's result. */
type Batcher<Item, Result> = (group: string, item: Item) => Promise<Result>;

/**
 * Sends the calls of a group that are made in one turn of the event loop as one, since a command costs more than the
 * work in it. No call waits for a later turn or joins a batch that has left, so a read sees every earlier write.
 */
export function batchByTurn<Item, Result>(maxSize: number, send: Send<Item, Result>): Batcher<Item, Result> {
  const batches = new Map<string, Call<Item, Result>[]>();
  const flush = (calls: Call<Item, Result>[], group: string): void => {
    batches.delete(group);
    void sendAll(send, calls, group);
  };
  return (group, item) =>
    new Promise((resolve, reject) => {
      if (batches.size === 0) process.nextTick(() => batches.forEach(flush));
      const calls = batches.get(group) ?? [];
      batches.set(group, calls);
      if (calls.push({ item, resolve, reject }) === maxSize) flush(calls, group);
    });
}

/**
 * Runs one write at a time for each group, and takes all that arrived meanwhile in the next. A burst then costs a few
 * statements, and only processes contend for a row.
 */
export function batchInQueue<Item, Result>(maxSize: number, send: Send<Item, Result>): Batcher<Item, Result> {
  const queues = new Map<string, Call<Item, Result>[]>();
  async function drain(queue: Call<Item, Result>[], group: string): Promise<void> {
    queues.set(group, queue);
    while (queue.length > 0) await sendAll(send, queue.splice(0, maxSize), group);
    queues.delete(group);
  }
  return (group, item) =>
    new Promise((resolve, reject) => {
      const queue = queues.get(group);
      if (queue) queue.push({ item, resolve, reject });
      else void drain([{ item, resolve, reject }], group);
    });
}

async function sendAll<Item, Result>(send: Send<Item, Result>, calls: Call<Item, Result>[], group: string) {
  try {
    const items = calls.map(({ item }) => item);
    const results = await send(items, group);
    for (const [index, { resolve }] of calls.entries()) resolve(results[index] as Result);
  } catch (error) {
    for (const { reject } of calls) reject(error);
  }
}

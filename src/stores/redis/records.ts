import { setImmediate } from 'node:timers/promises';
import type { ScanQuery, StoreEntry } from '../contract.js';
import { TurnBatcher } from '../turn-batcher.js';
import type { RunScript } from './client.js';
import { decodeRecord, encodeNow, encodeRecord } from './encoding.js';
import type { Receipts } from './receipts.js';
import { fetchRecords, scanShards } from './scan.js';
import { recordKey, type Shard, shardFor, shardsOf } from './shards.js';
import { isSingleServer } from './single-server.js';
import { PRUNE, WRITE } from './write-script.js';

const MAX_BATCH = 200;
/** A store asks whether it has a single server at this many scripts, and then at every ten thousand more. */
const ASK_AFTER = 50;

/** As the `WRITE` script takes it. */
type Write = { shard: Shard; key: string; now: number; expected: string | false; record: string };

export class RedisRecords {
  readonly #spaces = new Map<string, Shard[]>();
  readonly #reads = new TurnBatcher(MAX_BATCH, (keys: string[]) => fetchRecords(this.run, keys));
  readonly #writes = new TurnBatcher(MAX_BATCH, (writes: Write[]) => this.#send(writes));
  #singleServer = false;
  #scripts = 0;

  constructor(
    private readonly run: RunScript,
    private readonly receipts: Receipts,
    private readonly prefix: string,
  ) {}

  async get(space: string, key: string, now: number): Promise<string | undefined> {
    const shard = shardFor(this.#shardsOf(space), key);
    return decodeRecord(await this.#reads.add(this.#groupOf(shard), recordKey(shard, key)), now)?.value;
  }

  /** Compare-and-set, or with `false` for `expected` a plain write. */
  write(space: string, key: string, expected: string | undefined | false, next: StoreEntry | undefined, now: number) {
    const shard = shardFor(this.#shardsOf(space), key);
    const write = {
      shard,
      key,
      now: Math.floor(now),
      expected: expected ?? '',
      record: next ? encodeRecord(next) : '',
    };
    return this.#writes.add(this.#groupOf(shard), write);
  }

  scan(space: string, query: ScanQuery, now: number) {
    return scanShards(this.run, this.#shardsOf(space), query, now);
  }

  /** Writes prune their own shard. This is for what a flood left behind, in the spaces that this process has used. */
  async prune(now: number): Promise<number> {
    let removed = 0;
    for (const shards of this.#spaces.values()) {
      const counts = await Promise.all(shards.map(({ indexes }) => this.run(PRUNE, indexes, [encodeNow(now)])));
      for (const count of counts) removed += Number(count);
    }
    return removed;
  }

  async #send(writes: Write[]): Promise<(true | string | undefined)[]> {
    if (!this.#singleServer && ++this.#scripts % 10_000 === ASK_AFTER) void this.#askIfSingleServer();
    const { shard: firstShard } = writes[0] as Write;
    // Under load the halves leave apart, so that Redis works on one while Node works on the other: a third more logins.
    if (firstShard.half === 'odd' && writes.length > 4) await setImmediate();
    const keys = writes.map(({ shard, key }) => recordKey(shard, key));
    const places = new Map<Shard, number>();
    const items: unknown[] = [];
    for (const { shard, now, expected, record } of writes) {
      if (!places.has(shard)) {
        places.set(shard, keys.length + 1);
        keys.push(...shard.indexes);
      }
      items.push(places.get(shard), now, expected, record);
    }
    keys.push(this.receipts.keyAfter(firstShard.prefix));
    const results: (true | string)[] = JSON.parse(await this.receipts.run(WRITE, keys, [JSON.stringify(items)]));
    return results.map((result) => result || undefined);
  }

  /** One script may span half of the shards, unless they may be on different servers. */
  #groupOf(shard: Shard): string {
    return this.#singleServer ? shard.half : shard.prefix;
  }

  async #askIfSingleServer(): Promise<void> {
    const keys = shardsOf(this.prefix, '#probe').map(({ prefix }) => this.receipts.keyAfter(prefix));
    this.#singleServer = await isSingleServer(this.run, keys);
  }

  #shardsOf(space: string): Shard[] {
    const shards = this.#spaces.get(space) ?? shardsOf(this.prefix, space);
    this.#spaces.set(space, shards);
    return shards;
  }
}

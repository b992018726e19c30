import { type Page, packCursor, page, unpackCursor } from '../../options/paging.js';
import type { ScanQuery, StoreEntry } from '../contract.js';
import type { RunScript } from './client.js';
import { body, encodeDeadline, encodeNow, NEVER } from './encoding.js';
import { GET, PRUNE, PUT, SCAN, SWAP } from './record-scripts.js';
import { SwapBatcher } from './swap-batcher.js';

/** A record shares a Cluster slot with its indexes, so a space is cut into this many slots. Part of the stored layout. */
const SHARDS = 16;
/** Entries that one script looks at, since Redis serves nobody else meanwhile. */
const SCRIPT_BUDGET = 2000;
/** Scripts that one page may run. Past them it comes back short, rather than late. */
const PAGE_BUDGET = 200;
const COUNTER_INDEXES = ['counter', 'lock', 'disable', 'ban'];

/** How many indexes a scan has finished, and the score and key that it has reached in the next. */
type Position = [step: number, ...reached: string[]];

/** FNV-1a over UTF-16 code units. */
function shardOf(key: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < key.length; index++) hash = Math.imul(hash ^ key.charCodeAt(index), 0x01000193);
  return (hash ^ (hash >>> 16)) & (SHARDS - 1);
}

function encode({ value, expiresAt, hold, label }: StoreEntry): string {
  const expiry = encodeDeadline(expiresAt);
  const ends = hold ? Math.min(encodeDeadline(hold.until), expiry) : expiry;
  return `${expiry} ${hold?.kind ?? 'counter'} ${ends} ${body(value, label)}`;
}

function decode(record: string): { expiry: number; kind: string; ends: string; value: string } {
  const kind = record.indexOf(' ') + 1;
  const ends = record.indexOf(' ', kind) + 1;
  const value = record.indexOf(' ', ends) + 1;
  const label = record.indexOf('\0', value);
  return {
    expiry: Number(record.slice(0, kind - 1)),
    kind: record.slice(kind, ends - 1),
    ends: record.slice(ends, value - 1),
    value: record.slice(value, label < 0 ? undefined : label),
  };
}

// A client may be set to give buffers for strings, or strings for integers.
const valueIn = (reply: unknown): string | undefined => (reply as unknown[])[0]?.toString();
const swapped = (reply: unknown): true | string | undefined => !Array.isArray(reply) || valueIn(reply);

export class RedisRecords {
  readonly #run: RunScript;
  readonly #prefix: string;
  readonly #counters: SwapBatcher;
  readonly #shards = new Map<string, string[]>();

  constructor(run: RunScript, prefix: string) {
    this.#run = run;
    this.#prefix = prefix;
    this.#counters = new SwapBatcher(run);
  }

  get(space: string, key: string, now: number): Promise<string | undefined> {
    return this.#run(GET, this.#keys(space, key), [encodeNow(now)]).then(valueIn);
  }

  swap(space: string, key: string, expected: string | undefined, next: StoreEntry | undefined, now: number) {
    const keys = this.#keys(space, key);
    const args: [string, string, string] = [encodeNow(now), expected ?? '', next ? encode(next) : ''];
    const swapAlone = (): Promise<true | string | undefined> => this.#run(SWAP, keys, args).then(swapped);
    if (!next || next.hold || next.expiresAt <= now || next.expiresAt >= NEVER) return swapAlone();
    return this.#counters
      .swap(...keys, ...args)
      .then((reply) => (Array.isArray(reply) || Number(reply) === 1 ? swapped(reply) : swapAlone()));
  }

  async putMany(space: string, records: readonly { key: string; entry: StoreEntry }[], now: number): Promise<void> {
    const batches = new Map<string, { keys: string[]; args: string[] }>();
    for (const { key, entry } of records) {
      const [shard, record] = this.#keys(space, key);
      const batch = batches.get(shard) ?? { keys: [shard], args: [encodeNow(now)] };
      batches.set(shard, batch);
      batch.keys.push(record);
      batch.args.push(encode(entry));
    }
    await Promise.all([...batches.values()].map(({ keys, args }) => this.#run(PUT, keys, args)));
  }

  async scan(space: string, query: ScanQuery, now: number): Promise<Page<{ key: string; value: string }>> {
    const { kind, search = '', cursor, limit } = query;
    // A hold that has ended is a counter, but is still in the index of its kind.
    const indexes = kind === 'counter' ? COUNTER_INDEXES : [kind];
    const steps = indexes.length * SHARDS;
    let position: Position = cursor === undefined ? [0] : unpackCursor(cursor, (value) => isPosition(value, steps));
    const items: { key: string; value: string }[] = [];
    let pageEnd = position;
    for (let scripts = 0; position[0] < steps && items.length <= limit && scripts < PAGE_BUDGET; scripts++) {
      const [step, ...reached] = position;
      const shard = this.#shardsOf(space)[step % SHARDS] as string;
      const index = indexes[Math.floor(step / SHARDS)] as string;
      const wanted = [index === kind ? '0' : '1', search, `${limit + 1 - items.length}`, `${SCRIPT_BUDGET}`];
      const reply = await this.#run(SCAN, [shard, shard + index], [encodeNow(now), ...wanted, ...reached]);
      const [json, stopped] = reply as [unknown, unknown[]];
      const matches = JSON.parse(`${json}`) as string[];
      for (let at = 0; at < matches.length; at += 2) {
        const record = decode(matches[at + 1] as string);
        if (record.expiry <= now || record.kind !== index) continue;
        items.push({ key: matches[at] as string, value: record.value });
        if (items.length === limit) pageEnd = [step, record.ends, matches[at] as string];
      }
      position = stopped.length > 0 ? [step, `${Number(`${stopped[0]}`)}`, `${stopped[1]}`] : [step + 1];
    }
    if (items.length > limit) position = pageEnd;
    return page(items.slice(0, limit), position[0] < steps ? packCursor(position) : undefined);
  }

  /** Writes tidy their own shard. This is for what a flood left behind, in the spaces that this process has used. */
  async prune(now: number): Promise<number> {
    let removed = 0;
    for (const shards of this.#shards.values()) {
      const pruning = shards.map((shard) => this.#run(PRUNE, [shard, `${shard}held`], [encodeNow(now)]));
      for (const count of await Promise.all(pruning)) removed += Number(count);
    }
    return removed;
  }

  #keys(space: string, key: string): [shard: string, record: string] {
    const shard = this.#shardsOf(space)[shardOf(key)] as string;
    return [shard, `${shard}r:${key}`];
  }

  #shardsOf(space: string): string[] {
    let shards = this.#shards.get(space);
    if (!shards) {
      shards = Array.from({ length: SHARDS }, (_, shard) => `${this.#prefix}{${space}/${shard}}`);
      this.#shards.set(space, shards);
    }
    return shards;
  }
}

function isPosition(value: unknown, steps: number): value is Position {
  if (!Array.isArray(value) || !Number.isInteger(value[0]) || value[0] < 0 || value[0] >= steps) return false;
  const reached = value.slice(1);
  if (reached.length === 0) return true;
  return reached.length === 2 && reached.every((part) => typeof part === 'string') && /^\d{1,16}$/.test(value[1]);
}

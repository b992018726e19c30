import { setImmediate } from 'node:timers/promises';
import { batchByTurn } from '../batching.js';
import type { ScanQuery, StoreEntry } from '../contract.js';
import { ONCE, RECEIPT_LIFE, type Receipts, type RunScript, script } from './client.js';
import {
  DECODING,
  decodeRecord,
  encodeNow,
  encodeRecord,
  INDEXES,
  recordKey,
  type Shard,
  shardFor,
  shardsOf,
} from './layout.js';
import { fetchRecords, scanShards } from './scan.js';

const INDEXING = `${DECODING}
local OFFSET = {${INDEXES.map((name, offset) => `${name} = ${offset}`).join(', ')}}

local function unindexHolds(shard, ...)
  for offset = OFFSET.lock, OFFSET.ban do redis.call('ZREM', KEYS[shard + offset], ...) end
  return redis.call('ZREM', KEYS[shard + OFFSET.held], ...)
end

-- Redis expires a record but not its index entries.
local function pruneHolds(shard, now, limit)
  local expired = redis.call('ZRANGEBYSCORE', KEYS[shard + OFFSET.held], '0', now, 'LIMIT', '0', limit)
  return #expired > 0 and unindexHolds(shard, unpack(expired)) or 0
end

local function pruneCounters(shard, now)
  return redis.call('ZREMRANGEBYSCORE', KEYS[shard], '0', now)
end
`;

/** KEYS: a shard's indexes. ARGV: the present. Gives the number of index entries that it removed. */
const PRUNE = script(`${INDEXING}
return pruneCounters(1, ARGV[1]) + pruneHolds(1, ARGV[1], '1000')
`);

/**
 * KEYS: a record for each write, then the indexes of their shards. ARGV[1] is JSON with four items for each write: its
 * shard, the present, the expected value (false: any) and the next record, both '' for none. Gives JSON with an item
 * for each: true, or the value that it found instead.
 */
const WRITE = script(`${ONCE}${INDEXING}
local counterShards, holdShards, receiptLife = {}, {}, 0

-- Gives the indexes from first to last the life of the first one's last record.
local function setIndexTtl(first, last, now)
  local expiry = tonumber(redis.call('ZRANGE', KEYS[first], '-1', '-1', 'WITHSCORES')[2])
  for index = first, expiry and last or 0 do
    if expiry == NEVER then redis.call('PERSIST', KEYS[index])
    else redis.call('PEXPIRE', KEYS[index], string.format('%d', expiry - now)) end
  end
end

-- Replaces a record of kind "was" (nil: none) by another.
local function write(shard, now, key, record, was)
  local member = string.sub(key, #KEYS[shard] - #'counter' + #'r:' + 1)
  local score, kind, ends = string.match(record, '^(%d+) (%l+) (%d+) ')
  local expiry = tonumber(score)
  if not expiry or expiry <= now then kind = nil end

  -- First, because a script that is out of memory is stopped only before it has written.
  if not kind then redis.call('DEL', key)
  elseif expiry == NEVER then redis.call('SET', key, record)
  else redis.call('SET', key, record, 'PX', string.format('%d', expiry - now)) end
  receiptLife = math.max(receiptLife, math.min(kind and expiry - now or math.huge, ${RECEIPT_LIFE}))

  if kind == 'counter' then redis.call('ZADD', KEYS[shard], score, member)
  elseif was == 'counter' then redis.call('ZREM', KEYS[shard], member) end
  if kind == 'counter' or was == 'counter' then counterShards[shard] = counterShards[shard] or now end

  local holds = kind and kind ~= 'counter'
  if holds or (was and was ~= 'counter') then
    unindexHolds(shard, member)
    if holds then
      redis.call('ZADD', KEYS[shard + OFFSET.held], score, member)
      redis.call('ZADD', KEYS[shard + OFFSET[kind]], ends, member)
    end
    pruneHolds(shard, now, '20')
    holdShards[shard] = holdShards[shard] or now
  end
end

local writes, results = cjson.decode(ARGV[1]), {}
for n = 1, #writes / 4 do
  local shard, now, expected, wanted = unpack(writes, 4 * n - 3, 4 * n)
  local record, found, expiry, kind, start = redis.call('GET', KEYS[n]), ''
  if record then
    expiry, kind, start = string.match(record, '^(%d+) (%l+) %d+ ()')
    if tonumber(expiry) > now then found = body(record, start) end
  end
  if expected and found ~= expected then results[n] = found
  else
    write(shard, now, KEYS[n], wanted, kind)
    results[n] = true
  end
end

for shard, now in pairs(counterShards) do
  pruneCounters(shard, string.format('%d', now))
  setIndexTtl(shard, shard, now)
end
for shard, now in pairs(holdShards) do setIndexTtl(shard + OFFSET.held, shard + OFFSET.ban, now) end
return receiptLife > 0 and receipt(cjson.encode(results), receiptLife) or cjson.encode(results)
`);

const MARK = script("return redis.call('SET', KEYS[1], '', 'PX', '5000')");
const COLLECT = script("return redis.call('DEL', unpack(KEYS))");

const MAX_BATCH = 200;
/** A store asks whether it has a single server at this many scripts, and then at every ten thousand more. */
const ASK_AFTER = 50;

/** As the `WRITE` script takes it. */
type Write = { shard: Shard; key: string; now: number; expected: string | false; record: string };

export class RedisRecords {
  readonly #spaces = new Map<string, Shard[]>();
  readonly #reads = batchByTurn(MAX_BATCH, (keys: string[]) => fetchRecords(this.run, keys));
  readonly #writes = batchByTurn(MAX_BATCH, (writes: Write[]) => this.#send(writes));
  #singleServer = false;
  #scripts = 0;

  constructor(
    private readonly run: RunScript,
    private readonly receipts: Receipts,
    private readonly prefix: string,
    private readonly cluster: boolean,
  ) {}

  async get(space: string, key: string, now: number): Promise<string | undefined> {
    const shard = shardFor(this.#shardsOf(space), key);
    return decodeRecord(await this.#reads(this.#groupOf(shard), recordKey(shard, key)), now)?.value;
  }

  /** Compare-and-set, or with `false` for `expected` a plain write. */
  write(space: string, key: string, expected: string | undefined | false, next: StoreEntry | undefined, now: number) {
    const shard = shardFor(this.#shardsOf(space), key);
    const record = next ? encodeRecord(next) : '';
    return this.#writes(this.#groupOf(shard), { shard, key, now: Math.floor(now), expected: expected ?? '', record });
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
    // On a Cluster the question fails, and with it the application's commands in the same pipeline.
    const unknown = !this.cluster && !this.#singleServer;
    if (unknown && ++this.#scripts % 10_000 === ASK_AFTER) this.#askIfSingleServer().catch(() => {});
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

  /**
   * Whether keys with different hash tags, each written by itself, can all be reached by one script. A proxy that
   * spreads keys over servers refuses that script, or finds only some.
   */
  async #askIfSingleServer(): Promise<void> {
    const keys = shardsOf(this.prefix, '#probe').map(({ prefix }) => this.receipts.keyAfter(prefix));
    await Promise.all(keys.map((key) => this.run(MARK, [key], [])));
    this.#singleServer = Number(await this.run(COLLECT, keys, [])) === keys.length;
  }

  #shardsOf(space: string): Shard[] {
    const shards = this.#spaces.get(space) ?? shardsOf(this.prefix, space);
    this.#spaces.set(space, shards);
    return shards;
  }
}

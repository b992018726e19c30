import { type RunScript, script } from './client.js';
import { NEVER } from './encoding.js';

/**
 * KEYS: the shard, then records. ARGV, for each record: the present, the expected value, and the next record. Gives,
 * for each: 1, or what GET would, or 0 if what is there is not a live, temporary counter and nothing was done.
 */
const SWAP_COUNTERS = script(`
local index, results, entries, longest, earliest = KEYS[1] .. 'counter', {}, {}, 0, math.huge
local left = redis.call('PTTL', index)
for n = 1, #KEYS - 1 do
  local key, now, wanted = KEYS[n + 1], ARGV[3 * n - 2] + 0, ARGV[3 * n]
  local record, expiry, value = redis.call('GET', key), nil, ''
  if record then expiry, value = string.match(record, '^(%d+) counter %d+ (%Z+)') end
  if record and (not expiry or expiry == '${NEVER}' or expiry + 0 <= now) then results[n] = 0
  elseif value ~= ARGV[3 * n - 1] then results[n] = record and {value} or {}
  else
    expiry = string.match(wanted, '^%d+')
    redis.call('SET', key, wanted, 'PX', string.format('%d', expiry - now))
    entries[#entries + 1] = expiry
    entries[#entries + 1] = string.sub(key, #KEYS[1] + 3)
    results[n], longest, earliest = 1, math.max(longest, expiry - now), math.min(earliest, now)
  end
end
if #entries > 0 then
  redis.call('ZADD', index, unpack(entries))
  redis.call('ZREMRANGEBYSCORE', index, '0', string.format('%d', earliest))
  if left ~= -1 and left < longest then redis.call('PEXPIRE', index, string.format('%d', longest)) end
end
return results
`);

const MAX_BATCH = 200;

type PendingSwap = { resolve(reply: unknown): void; reject(error: unknown): void };
type Batch = { keys: string[]; args: string[]; waiting: PendingSwap[] };

/**
 * Nearly every swap puts a temporary counter in the place of another, or of nothing. Those that are made in one turn
 * of the event loop go out as one script for each shard, since a command costs the client more than its work costs
 * Redis. None waits for a later turn.
 */
export class SwapBatcher {
  readonly #run: RunScript;
  readonly #batches = new Map<string, Batch>();

  constructor(run: RunScript) {
    this.#run = run;
  }

  swap(shard: string, key: string, now: string, expected: string, next: string): Promise<unknown> {
    if (this.#batches.size === 0) process.nextTick(() => this.#flush());
    const batch = this.#batches.get(shard) ?? { keys: [shard], args: [], waiting: [] };
    this.#batches.set(shard, batch);
    batch.keys.push(key);
    batch.args.push(now, expected, next);
    return new Promise((resolve, reject) => {
      if (batch.waiting.push({ resolve, reject }) === MAX_BATCH) this.#flush();
    });
  }

  #flush(): void {
    for (const batch of this.#batches.values()) this.#send(batch);
    this.#batches.clear();
  }

  async #send({ keys, args, waiting }: Batch): Promise<void> {
    try {
      const replies = (await this.#run(SWAP_COUNTERS, keys, args)) as unknown[];
      for (const [index, { resolve }] of waiting.entries()) resolve(replies[index]);
    } catch (error) {
      for (const { reject } of waiting) reject(error);
    }
  }
}

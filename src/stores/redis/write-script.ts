import { script } from './client.js';
import { DECODING } from './encoding.js';
import { ONCE, RECEIPT_LIFE } from './receipts.js';

// A record is the string "<expiresAt> <kind> <until> <body>". Each shard has sorted sets of its records' keys:
// "counter" by expiry; "lock", "disable" and "ban" by the end of the hold; and "held", those three by expiry.

/** What a script is given of a shard, in this order. It knows the shard by the place of the first in KEYS. */
export const INDEXES = ['counter', 'held', 'lock', 'disable', 'ban'];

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
export const PRUNE = script(`${INDEXING}
return pruneCounters(1, ARGV[1]) + pruneHolds(1, ARGV[1], '1000')
`);

/**
 * KEYS: a record for each write, then the indexes of their shards. ARGV[1] is JSON with four items for each write: its
 * shard, the present, the expected value (false: any) and the next record, both '' for none. Gives JSON with an item
 * for each: true, or the value that it found instead.
 */
export const WRITE = script(`${ONCE}${INDEXING}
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

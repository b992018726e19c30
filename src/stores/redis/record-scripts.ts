import { script } from './client.js';
import { DECODING } from './encoding.js';

// A record is the string "<expiresAt> <kind> <until> <body>". Each shard has sorted sets of its records' keys:
// "counter" by expiry; "lock", "disable" and "ban" by the end of the hold; and "held", those three by expiry.
// KEYS[1] is what all of a shard's keys begin with, and ARGV[1] is the present.

const READING = `${DECODING}
local shard, now = KEYS[1], tonumber(ARGV[1])

local function header(record)
  local expiry, kind, ends, start = string.match(record, '^(%d+) (%l+) (%d+) ()')
  return tonumber(expiry), kind, start, expiry, ends
end
`;

const WRITING = `${READING}
local HOLDS = {'lock', 'disable', 'ban'}

-- Gives an index the life of its last record.
local function setIndexTtl(name)
  local last = tonumber(redis.call('ZRANGE', shard .. name, '-1', '-1', 'WITHSCORES')[2])
  if not last then return end
  for _, index in ipairs(name == 'held' and {name, unpack(HOLDS)} or {name}) do
    if last == NEVER then redis.call('PERSIST', shard .. index)
    else redis.call('PEXPIRE', shard .. index, last - now) end
  end
end

local function unindexHolds(...)
  for _, kind in ipairs(HOLDS) do redis.call('ZREM', shard .. kind, ...) end
  return redis.call('ZREM', shard .. 'held', ...)
end

-- Redis expires a record but not its index entries.
local function pruneHolds(limit)
  local expired = redis.call('ZRANGEBYSCORE', shard .. 'held', '0', ARGV[1], 'LIMIT', '0', limit)
  return #expired > 0 and unindexHolds(unpack(expired)) or 0
end

local function pruneCounters()
  return redis.call('ZREMRANGEBYSCORE', shard .. 'counter', '0', ARGV[1])
end

-- Replaces a record of kind "was" (nil: none) by another ('': none).
local function write(key, record, was)
  local member = string.sub(key, #shard + 3)
  local expiry, kind, _, score, ends
  if record ~= '' then expiry, kind, _, score, ends = header(record) end
  if not expiry or expiry <= now then kind = nil end

  -- First, because a script that is out of memory is stopped only before it has written.
  if not kind then redis.call('DEL', key)
  elseif expiry == NEVER then redis.call('SET', key, record)
  else redis.call('SET', key, record, 'PX', string.format('%d', expiry - now)) end

  if kind == 'counter' or was == 'counter' then
    if kind == 'counter' then redis.call('ZADD', shard .. kind, score, member)
    else redis.call('ZREM', shard .. was, member) end
    pruneCounters()
    setIndexTtl('counter')
  end

  local holds = kind and kind ~= 'counter'
  if holds or (was and was ~= 'counter') then
    unindexHolds(member)
    if holds then
      redis.call('ZADD', shard .. 'held', score, member)
      redis.call('ZADD', shard .. kind, ends, member)
    end
    pruneHolds('20')
    setIndexTtl('held')
  end
end
`;

/** KEYS[2]: the record. Gives a list of its value, or an empty one. */
export const GET = script(`${READING}
local record = redis.call('GET', KEYS[2])
if not record then return {} end
local expiry, _, start = header(record)
return expiry > now and {(body(record, start))} or {}
`);

/** KEYS[2]: the record. ARGV: the expected value and the next record, each '' for none. Gives 1, or what GET would. */
export const SWAP = script(`${WRITING}
local record = redis.call('GET', KEYS[2])
local found, expiry, kind, start = ''
if record then
  expiry, kind, start = header(record)
  if expiry > now then found = body(record, start) end
end
if found ~= ARGV[2] then return found == '' and {} or {found} end
write(KEYS[2], ARGV[3], kind)
return 1
`);

/** Writes ARGV[n] to KEYS[n], from the second on. */
export const PUT = script(`${WRITING}
for n = 2, #KEYS do
  local record = redis.call('GET', KEYS[n])
  write(KEYS[n], ARGV[n], record and select(2, header(record)))
end
return 1
`);

/** Gives the number of index entries that it removed. */
export const PRUNE = script(`${WRITING}
return pruneCounters() + pruneHolds('1000')
`);

/**
 * KEYS[2]: an index. ARGV: '1' for holds that have ended, rather than live entries; the search; the
 * most matches; the most entries to look at; and the score and key to go on after, if any. Gives the key and the record
 * of each match, and the score and key at which it stopped if there may be more. The matches come as one JSON text,
 * which clients read much faster than a nested reply.
 */
export const SCAN = script(`
local shard = KEYS[1]
local index, ended, search = KEYS[2], ARGV[2] == '1', ARGV[3]
local limit, budget, score, after = tonumber(ARGV[4]), tonumber(ARGV[5]), ARGV[6], ARGV[7]
local find = string.find

-- Lua's "<" follows the server's locale, but a sorted set orders by bytes.
local function follows(a, b)
  for at = 1, math.min(#a, #b) do
    local x, y = string.byte(a, at), string.byte(b, at)
    if x ~= y then return x > y end
  end
  return #a > #b
end

local split = redis.call('ZCOUNT', index, '0', ARGV[1])
local first, stop = split, redis.call('ZCARD', index)
if ended then first, stop = 0, split end
if score then
  -- The entry itself may be gone, so find its place among those with the same score.
  local low, high = redis.call('ZCOUNT', index, '0', '(' .. score), redis.call('ZCOUNT', index, '0', score)
  while low < high do
    local middle = math.floor((low + high) / 2)
    if follows(redis.call('ZRANGE', index, middle, middle)[1], after) then high = middle else low = middle + 1 end
  end
  first = math.max(first, low)
end

local matches, count, records, rank, last = {}, 0, shard .. 'r:', first
while rank < math.min(stop, first + budget) and count < limit do
  local size = math.min(stop - rank, search == '' and limit - count or 250, 250)
  local members, keys = redis.call('ZRANGE', index, rank, rank + size - 1), {}
  for n = 1, size do keys[n] = records .. members[n] end
  for n, record in ipairs(redis.call('MGET', unpack(keys))) do
    local label = record and find(record, '\\0', 1, true)
    if record and find(label and record or members[n], search, (label or 0) + 1, true) then
      count = count + 1
      matches[2 * count - 1], matches[2 * count] = members[n], record
      if count == limit then
        size = n
        break
      end
    end
  end
  last, rank = members[size], rank + size
end
return {count > 0 and cjson.encode(matches) or '[]', rank < stop and {redis.call('ZSCORE', index, last), last} or {}}
`);

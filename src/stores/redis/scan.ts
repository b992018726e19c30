import { type Page, packCursor, page, unpackCursor } from '../../options/paging.js';
import type { ScanQuery } from '../contract.js';
import { type RunScript, script } from './client.js';
import { decodeRecord, encodeNow, recordKey, SCRIPT_BUDGET, SHARDS, type Shard } from './layout.js';

/** Scripts that one page may run. Past them it comes back short, rather than late. */
const PAGE_BUDGET = 200;
/** A hold that has ended is a counter, but is still in the index of its kind. */
const COUNTER_INDEXES = ['counter', 'lock', 'disable', 'ban'];

/** How many indexes a scan has finished, and the score and key that it has reached in the next. */
type Position = [step: number, ...reached: string[]];

/**
 * KEYS: an index, and what the keys of its records begin with. ARGV: the present; '1' for holds that have ended, rather
 * than live entries; the search; the keyed prefix; the most matches; and the score and key to go on after, if any. Gives JSON with the
 * score and key of each match, and the score and key at which it stopped if there may be more. Only a search, which no
 * login makes, reads keys that are not declared. The first line lets Dragonfly allow that.
 */
const LIST = script(`--!df flags=allow-undeclared-keys
local index, ended, search, keyed = KEYS[1], ARGV[2] == '1', ARGV[3], ARGV[4]
local limit, score, after = tonumber(ARGV[5]), ARGV[6], ARGV[7]

-- Lua's "<" follows the server's locale, but a sorted set orders by bytes.
local function follows(a, b)
  for at = 1, math.min(#a, #b) do
    local x, y = string.byte(a, at), string.byte(b, at)
    if x ~= y then return x > y end
  end
  return #a > #b
end

local function hasSearch(member, record)
  local label = record and string.find(record, '\\0', 1, true)
  return record and string.find(label and record or member, search, (label or 0) + 1, true)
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
if first >= stop then return {'[]'} end

local size = math.min(stop - first, search == '' and limit or math.huge, ${SCRIPT_BUDGET})
local members, records, matches = redis.call('ZRANGE', index, first, first + size - 1), {}, {}
if search ~= '' then
  -- Reading a record costs five times as much as listing its key.
  local keys, places = {}, {}
  for n, member in ipairs(members) do
    if keyed == '' or string.find(member, keyed, 1, true) ~= 1 or string.find(member, search, 1, true) then
      keys[#keys + 1], places[#places + 1] = KEYS[2] .. member, n
    end
  end
  for n, record in ipairs(#keys > 0 and redis.call('MGET', unpack(keys)) or {}) do records[places[n]] = record end
end
for n, member in ipairs(members) do
  if search == '' or hasSearch(member, records[n]) then matches[#matches + 1] = {redis.call('ZSCORE', index, member), member} end
  if #matches == limit then
    size = n
    break
  end
end
local json = #matches > 0 and cjson.encode(matches) or '[]'
return first + size < stop and {json, redis.call('ZSCORE', index, members[size]), members[size]} or {json}
`);

/** KEYS: records. Gives JSON, which clients read much faster than a long reply. */
const FETCH = script("return cjson.encode(redis.call('MGET', unpack(KEYS)))");

export async function fetchRecords(run: RunScript, keys: string[]): Promise<(string | false)[]> {
  return keys.length > 0 ? JSON.parse(`${await run(FETCH, keys, [])}`) : [];
}

export async function scanShards(
  run: RunScript,
  shards: readonly Shard[],
  { kind, search = '', keyedPrefix = '', cursor, limit }: ScanQuery,
  now: number,
): Promise<Page<{ key: string; value: string }>> {
  const indexes = kind === 'counter' ? COUNTER_INDEXES : [kind];
  const steps = indexes.length * SHARDS;
  let position: Position = cursor === undefined ? [0] : unpackCursor(cursor, (value) => isPosition(value, steps));
  let pageEnd = position;
  const items: { key: string; value: string }[] = [];
  for (let scripts = 0; position[0] < steps && items.length <= limit && scripts < PAGE_BUDGET; scripts++) {
    const [step, ...reached] = position;
    const shard = shards[step % SHARDS] as Shard;
    const index = indexes[Math.floor(step / SHARDS)] as string;
    const [ended, wanted] = [index === kind ? '0' : '1', `${limit + 1 - items.length}`];
    const args = [encodeNow(now), ended, search, keyedPrefix, wanted, ...reached];
    const reply = (await run(LIST, [shard.prefix + index, recordKey(shard, '')], args)) as unknown[];
    const [json, stoppedScore, stoppedKey] = reply.map(String);
    const matches = JSON.parse(json as string) as [score: string, key: string][];
    const keys = matches.map(([, key]) => recordKey(shard, key));
    const records = await fetchRecords(run, keys);
    for (const [at, [score, key]] of matches.entries()) {
      const record = decodeRecord(records[at], now);
      if (record?.kind !== index) continue;
      if (items.push({ key, value: record.value }) === limit) pageEnd = [step, `${Number(score)}`, key];
    }
    position = stoppedKey === undefined ? [step + 1] : [step, `${Number(stoppedScore)}`, stoppedKey];
  }
  if (items.length > limit) position = pageEnd;
  return page(items.slice(0, limit), position[0] < steps ? packCursor(position) : undefined);
}

function isPosition(value: unknown, steps: number): value is Position {
  if (!Array.isArray(value) || !Number.isInteger(value[0]) || value[0] < 0 || value[0] >= steps) return false;
  const reached = value.slice(1);
  if (reached.length === 0) return true;
  return reached.length === 2 && reached.every((part) => typeof part === 'string') && /^\d{1,16}$/.test(value[1]);
}

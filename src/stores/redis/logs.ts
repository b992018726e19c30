import { encodeDeadline, type LogEntry, type LogQuery } from '../contract.js';
import { ONCE, RECEIPT_LIFE, type Receipts, type RunScript, script } from './client.js';
import { body, DECODING, encodeNow, SCRIPT_BUDGET } from './layout.js';

// A log is a sorted set, scored by position, of "<position> <expiresAt> <body>". ARGV[1] is the present.

const COMMON = `${DECODING}
local log, now = KEYS[1], tonumber(ARGV[1])

local function header(entry)
  local position, expiry, start = string.match(entry, '^(%d+) (%d+) ()')
  return position, tonumber(expiry), start
end

-- Removes expired entries from the front, but never the last, which the next position comes from.
local function trim(limit)
  local count = 0
  while count < limit do
    local front = redis.call('ZRANGE', log, count, count + 1)
    if #front < 2 or select(2, header(front[1])) > now then break end
    count = count + 1
  end
  return count > 0 and redis.call('ZREMRANGEBYRANK', log, 0, count - 1) or 0
end
`;

/** ARGV: the entry's expiry and body, and the client's time in microseconds, for a user that may not call TIME. */
const APPEND = script(`${ONCE}${COMMON}
local last, expiry, position = redis.call('ZRANGE', log, -1, -1)[1], tonumber(ARGV[2])
if last then
  position = header(last) + 1
else
  -- A log that expired or was lost must not use a position again, and none grows by one a microsecond.
  local time = redis.pcall('TIME')
  position = time.err and tonumber(ARGV[4]) or time[1] * 1000000 + time[2]
end
position = string.format('%.0f', position)
redis.call('ZADD', log, position, position .. ' ' .. ARGV[2] .. ' ' .. ARGV[3])
local left = redis.call('PTTL', log)
if expiry == NEVER then redis.call('PERSIST', log)
elseif not last or (left >= 0 and left < expiry - now) then redis.call('PEXPIRE', log, expiry - now) end
trim(20)
return receipt('', math.min(math.max(expiry - now, 1), ${RECEIPT_LIFE}))
`);

/** Gives the key as Redis sees it, after the client's own prefix. */
const FULL_KEY = script('return KEYS[1]');

const TRIM = script(`${COMMON}
return trim(1000)
`);

/**
 * ARGV: the command, its two bounds, the search, the most matches and the most entries to look at. Gives the
 * position and value of each match, and the position at which it stopped if there may be more.
 */
const READ = script(`${COMMON}
local search, limit, budget = ARGV[5], tonumber(ARGV[6]), tonumber(ARGV[7])
local entries, matches = redis.call(ARGV[2], log, ARGV[3], ARGV[4], 'LIMIT', 0, budget), {}
for _, entry in ipairs(entries) do
  if string.find(entry, search, 1, true) then
    local position, expiry, start = header(entry)
    local value, label = body(entry, start)
    if expiry > now and (search == '' or (label and string.find(entry, search, label, true))) then
      matches[#matches + 1] = {position, value}
      if #matches == limit then return {matches} end
    end
  end
end
return {matches, #entries == budget and header(entries[budget]) or nil}
`);

export class RedisLogs {
  readonly #used = new Set<string>();
  readonly #receiptKeys = new Map<string, string>();

  constructor(
    private readonly run: RunScript,
    private readonly receipts: Receipts,
    private readonly prefix: string,
  ) {}

  async append(name: string, { value, expiresAt, label }: LogEntry, now: number): Promise<void> {
    const keys = [...this.#keys(name), this.#receiptKeys.get(name) ?? (await this.#findReceiptKey(name))];
    const args = [encodeNow(now), `${encodeDeadline(expiresAt)}`, body(value, label), `${Date.now() * 1000}`];
    await this.receipts.run(APPEND, keys, args);
  }

  async read(name: string, query: LogQuery, now: number): Promise<{ position: number; value: string }[]> {
    const { after, before = Infinity, search = '', limit } = query;
    const [command, end] = after === undefined ? ['ZREVRANGEBYSCORE', 0] : ['ZRANGEBYSCORE', before];
    const found: { position: number; value: string }[] = [];
    let from: unknown = encodeDeadline(after ?? before);
    for (let round = 0; from !== undefined && found.length < limit; round++) {
      const wanted = limit - found.length;
      const budget = round === 0 && !search ? Math.min(wanted, SCRIPT_BUDGET) : SCRIPT_BUDGET;
      const args = [encodeNow(now), command, `(${from}`, `(${encodeDeadline(end)}`, search, `${wanted}`, `${budget}`];
      const [matches, stopped] = (await this.run(READ, this.#keys(name), args)) as [unknown[][], unknown];
      for (const [position, value] of matches) found.push({ position: Number(`${position}`), value: `${value}` });
      from = stopped;
    }
    return found;
  }

  /** Appends trim their own log. This is for a quiet one that this process has used. */
  async prune(now: number): Promise<number> {
    let removed = 0;
    for (const name of this.#used) removed += Number(await this.run(TRIM, this.#keys(name), [encodeNow(now)]));
    return removed;
  }

  /** A log's key has no hash tag, so its Cluster slot is that of a tag which is the whole key. */
  async #findReceiptKey(name: string): Promise<string> {
    const key = this.receipts.keyAfter(`${this.prefix}{${await this.run(FULL_KEY, this.#keys(name), [])}}`);
    this.#receiptKeys.set(name, key);
    return key;
  }

  #keys(name: string): string[] {
    this.#used.add(name);
    return [`${this.prefix}log/${name}`];
  }
}

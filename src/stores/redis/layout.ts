import { encodeDeadline, NEVER, type StoreEntry } from '../contract.js';

// A record is the string "<expiresAt> <kind> <until> <body>". Each shard has sorted sets of its records' keys:
// "counter" by expiry; "lock", "disable" and "ban" by the end of the hold; and "held", those three by expiry.

/** What a script is given of a shard, in this order. It knows the shard by the place of the first in KEYS. */
export const INDEXES = ['counter', 'held', 'lock', 'disable', 'ban'];

/** A record shares a Cluster slot with its indexes, so a space is cut into this many slots. Part of the stored layout. */
export const SHARDS = 16;

/** `prefix` begins each of the shard's keys, and `indexes` are those of its sorted sets. */
export type Shard = { prefix: string; indexes: string[]; half: 'even' | 'odd' };

export function shardsOf(storePrefix: string, space: string): Shard[] {
  return Array.from({ length: SHARDS }, (_, number) => {
    const prefix = `${storePrefix}{${space}/${number}}`;
    return { prefix, indexes: INDEXES.map((name) => prefix + name), half: number % 2 ? 'odd' : 'even' };
  });
}

/** FNV-1a over UTF-16 code units. */
export function shardFor(shards: readonly Shard[], key: string): Shard {
  let hash = 0x811c9dc5;
  for (let index = 0; index < key.length; index++) hash = Math.imul(hash ^ key.charCodeAt(index), 0x01000193);
  return shards[(hash ^ (hash >>> 16)) & (SHARDS - 1)] as Shard;
}

export function recordKey(shard: Shard, key: string): string {
  return `${shard.prefix}r:${key}`;
}

/** Entries that one script looks at, since Redis serves nobody else meanwhile. */
export const SCRIPT_BUDGET = 2000;

/** The present, to compare with a deadline. */
export function encodeNow(now: number): string {
  return `${Math.floor(now)}`;
}

/** A value has no NUL, so one can part it from the label. */
export function body(value: string, label: string | undefined): string {
  return label === undefined ? value : `${value}\0${label.toWellFormed()}`;
}

export function encodeRecord({ value, expiresAt, hold, label }: StoreEntry): string {
  const expiry = encodeDeadline(expiresAt);
  const ends = hold ? Math.min(encodeDeadline(hold.until), expiry) : expiry;
  return `${expiry} ${hold?.kind ?? 'counter'} ${ends} ${body(value, label)}`;
}

/** `undefined` if the record is absent or has expired. */
export function decodeRecord(
  record: string | false | undefined,
  now: number,
): { kind: string; value: string } | undefined {
  if (!record) return undefined;
  const [, expiry, kind, value] = /^(\d+) (\w+) \d+ ([^\0]*)/.exec(record) as string[];
  return Number(expiry) > now ? { kind: kind as string, value: value as string } : undefined;
}

/** The start of each script that reads what `encodeDeadline` and `body` wrote. */
export const DECODING = `
local NEVER = ${NEVER}

-- The value in text from start on, and where the label begins if there is one.
local function body(text, start)
  local stop = string.find(text, '\\0', start, true)
  if stop then return string.sub(text, start, stop - 1), stop + 1 end
  return string.sub(text, start)
end
`;

import { parseIp } from '../../../address/ip.js';
import { type Block, formatBlock, parseRange } from '../../../address/range.js';
import { show } from '../../../options/check.js';

/** What one line of a list says. Addresses are as they were written. */
export interface ListLine {
  format: 'plain' | 'table' | 'dshield' | 'json' | 'json-lines' | 'nginx' | 'apache' | 'hosts.deny' | 'ipset';
  banned: string[];
  allowed?: string[];
  /** Its address is in an ipset that `column` does not name. */
  inOtherSet?: boolean;
  /** The fields beside the address, of which one may say that it is not to be banned. */
  fields?: Field[];
  /** A number beside the address that nothing explains: a count, or else a prefix length or a level. */
  number?: number;
  /** Its table has a column for the prefix length, and this row leaves that empty. */
  lacksPrefix?: boolean;
}

/**
 * What a column is, by its name: one that says what to do (`action`), yes or no to a ban (`Blocked`), yes or no to an
 * exception (`isWhitelisted`), or anything else. A `word` is a field only if other lines show that it is one.
 */
export type ColumnKind = 'action' | 'bans' | 'allows' | 'other' | 'word';

export type Field = { column: string; kind: ColumnKind; value: string };

/** CrowdSec writes `Ip:` or `Range:` in front. */
const SCOPE = /^(ip|range):/i;
const ADDRESS_LIKE = /^\[?(\d+\.\d+\.\d+\.\d|([\da-f]{1,4}:){6}|([\da-f]{1,4}(:[\da-f]{1,4}){0,6})?::(?![g-z]))/i;

/** Whether it begins with one. True of a mistyped address too, so that it is refused and not taken for a remark. */
export function looksLikeAddress(text: string): boolean {
  return ADDRESS_LIKE.test(text.replace(SCOPE, ''));
}

/** Whether it has one anywhere. */
export function holdsAddress(text: string): boolean {
  return /(\d{1,3}\.){3}\d|\b[\da-f]{1,4}::|(?<!\w)::[\da-f]|(:[\da-f]{1,4}){7}/i.test(text);
}

export function lineOf(format: ListLine['format'], entries: string[], allows: boolean): ListLine {
  return allows ? { format, banned: [], allowed: entries } : { format, banned: entries };
}

/** With single blanks, and none within `first - last` or `address / 24`. */
export function joinRanges(text: string): string {
  return text.replace(/\s+/g, ' ').replace(/ ?([-/]) ?(?=[\d[:]|[\da-f]{1,4}:)/gi, '$1');
}

/** `ipStart` and `IP_START` as `ip start`. */
export function wordsIn(name: string): string {
  return name
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .replace(/[_-]/g, ' ')
    .toLowerCase();
}

/** As `parseRange`, but it reads a netmask, and refuses what a download that was cut off leaves of `192.0.2.77/28`. */
export function parseEntry(written: string): Block[] {
  const text = written.replace(SCOPE, '').replace(/\/(\d+\.[\d.]+)$/, (slashed, mask) => {
    const prefix = prefixOfNetmask(mask);
    return prefix === undefined ? slashed : `/${prefix}`;
  });
  const blocks = parseRange(text);
  const block = blocks[0] as Block;
  if (block.prefix >= 8 || !text.includes('/') || parseIp(text.split('/')[0] as string) === block.first) return blocks;
  throw new Error(`${show(text)} looks cut off. If it does mean all of ${formatBlock(block)}, write that.`);
}

/** 24 for `255.255.255.0`. `0.0.0.0` is no netmask here: routers write it for a single address. */
export function prefixOfNetmask(text: string): number | undefined {
  const mask = text.startsWith('255.') ? parseIp(text) : undefined;
  return typeof mask === 'number' && (~mask & (~mask + 1)) === 0 ? Math.clz32(~mask) : undefined;
}

import { parseIp } from '../../../address/ip.js';
import { type Block, formatBlock, parseRange } from '../../../address/range.js';
import { show } from '../../../options/check.js';

/** What one line of a list says. Addresses are as they were written. */
export interface ListLine {
  format: 'plain' | 'table' | 'dshield' | 'json-lines' | 'nginx' | 'apache' | 'hosts.deny' | 'ipset';
  banned: string[];
  allowed?: string[];
  /** A number beside the address that nothing explains: a count, or else a prefix length. */
  number?: number;
}

/** A field that marks its line as one that allows. */
export const ALLOWS = /^(allow(ed)?|accept(ed)?|permit(ted)?|trusted|(white|allow)[ -]?list(ed)?)$/i;

const ADDRESS_LIKE = /^\[?(\d+\.\d+\.\d+\.\d|([\da-f]{1,4}:){6}|([\da-f]{1,4}(:[\da-f]{1,4}){0,6})?::(?![g-z]))/i;

/** True of a mistyped address too, so that it is refused and not taken for a remark. */
export function looksLikeAddress(text: string): boolean {
  return ADDRESS_LIKE.test(text);
}

export function lineOf(format: ListLine['format'], entries: string[], allows: boolean): ListLine {
  return allows ? { format, banned: [], allowed: entries } : { format, banned: entries };
}

/** As `parseRange`, but it refuses what a download that was cut off leaves of `192.0.2.77/28`. */
export function parseEntry(text: string): Block[] {
  const blocks = parseRange(text);
  const block = blocks[0] as Block;
  if (block.prefix >= 8 || !text.includes('/') || parseIp(text.split('/')[0] as string) === block.first) return blocks;
  throw new Error(`${show(text)} looks cut off. If it does mean all of ${formatBlock(block)}, write that.`);
}

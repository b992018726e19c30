import { setImmediate } from 'node:timers/promises';
import { bitsOf, formatIp } from '../../address/ip.js';
import { type Block, covers, parseRange } from '../../address/range.js';
import { SESSION } from '../request/facts.js';
import type { BanRecords } from './records.js';

/** The stored bans that lie within `ranges`, a page at a time. It asks the store, so it needs no bans to be loaded. */
export async function* bansInside(
  records: BanRecords,
  ranges: readonly Block[],
): AsyncGenerator<{ key: string; value: string }[]> {
  for (const range of ranges.filter(({ first, prefix }) => prefix < bitsOf(first))) {
    const search = commonStart(range);
    let cursor: string | undefined;
    do {
      const { items, next } = await records.scan({ search, cursor, limit: 500 });
      yield items.filter(({ key }) => !key.startsWith(SESSION) && covers(range, parseRange(key)[0] as Block));
      cursor = next;
      await setImmediate();
    } while (cursor !== undefined);
  }
}

/** Text with which every address of the block begins, so that the store can leave out most other bans. */
function commonStart({ first, prefix }: Block): string | undefined {
  const written = formatIp(first);
  if (typeof first === 'number')
    return (
      written
        .split('.')
        .slice(0, prefix >> 3)
        .join('.') || undefined
    );
  return (prefix >= 16 && /^[1-9a-f]\w*:/.exec(written)?.[0]) || undefined;
}

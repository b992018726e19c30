import { formatBlock } from '../../address/range.js';
import { checkNote } from '../../sync/audit-log.js';
import { MOST_ANNOUNCED } from '../../sync/change-feed.js';
import type { StoreLink } from '../../sync/store-link.js';
import { readAddressList } from '../lists/read.js';
import type { FirewallEmitter, ImportResult } from '../types.js';
import type { Bans } from './bans.js';
import { type BanOptions, readBanOptions } from './operations.js';

/** A longer list is compared with all the bans, which also counts them against their cap. */
const MAX_LOOKED_UP = 10_000;

/** Makes a manual ban of each entry of a list. */
export class BanImporter {
  constructor(
    private readonly link: StoreLink,
    private readonly events: FirewallEmitter,
    private readonly bans: Bans,
  ) {}

  async import(
    list: string | Uint8Array,
    options: BanOptions = {},
    onProgress?: (done: number, total: number) => void,
  ): Promise<ImportResult> {
    const { link, events, bans } = this;
    const made = readBanOptions('import', options, link.now());
    const listed = Array.from(await readAddressList(list), ([block]) => block);
    const long = listed.length > MAX_LOOKED_UP;
    if (long) await bans.catchUp();
    const ends = long ? bans.manual.ends : await bans.manual.lookUp(listed);
    const blocks = listed.filter((block) => (ends.get(block) ?? 0) < made.until);
    const result = { added: blocks.length, skipped: listed.length - blocks.length };
    return bans.change(async () => {
      if (blocks.length > 0) await bans.manual.add(blocks, made, (done) => onProgress?.(done, blocks.length));
      // The skipped ones too: this may repeat an import whose announcement was lost.
      for (const key of listed.length > MOST_ANNOUNCED ? [undefined] : listed.map(formatBlock))
        bans.manual.records.feed.changed(key);
      if (blocks.length === 0) return result;
      events.emit('imported', { ...result, ...checkNote(made) });
      const target = blocks.length === 1 ? '1 address or range' : `${blocks.length} addresses and ranges`;
      await link.audit.write({ ...made, action: 'import', target });
      return result;
    });
  }
}

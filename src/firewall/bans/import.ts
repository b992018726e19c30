import { forEachInTurns } from '../../address/block-collector.js';
import { BlockMap } from '../../address/block-map.js';
import { type Block, formatBlock } from '../../address/range.js';
import { checkNote } from '../../sync/audit-log.js';
import { MOST_ANNOUNCED } from '../../sync/change-feed.js';
import type { StoreLink } from '../../sync/store-link.js';
import { localAddresses } from '../lists/local-addresses.js';
import { readAddressList } from '../lists/read.js';
import type { FirewallEmitter, ImportRemarks, ImportResult } from '../types.js';
import type { Bans } from './bans.js';
import { type BanOptions, readBanOptions } from './options.js';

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
  ): Promise<ImportResult & ImportRemarks> {
    const { link, events, bans } = this;
    const made = readBanOptions('import', options, link.now(), ['name', 'dryRun']);
    const { listed, remarks } = await readDistinct(list);
    const long = listed.length > MAX_LOOKED_UP;
    if (long) await bans.catchUp();
    const ends = long ? bans.manual.ends : await bans.manual.lookUp(listed);
    const blocks = listed.filter((block) => (ends.get(block) ?? 0) < made.until);
    const result = { added: blocks.length, skipped: listed.length - blocks.length };
    if (options.dryRun) return { ...result, ...remarks };
    await bans.change(async () => {
      if (blocks.length > 0) await bans.manual.add(blocks, made, (done) => onProgress?.(done, blocks.length));
      // The skipped ones too: this may repeat an import whose announcement was lost.
      for (const key of listed.length > MOST_ANNOUNCED ? [undefined] : listed.map(formatBlock))
        bans.manual.records.feed.changed(key);
      if (blocks.length === 0) return;
      events.emit('imported', { ...result, ...checkNote(made) });
      const target = blocks.length === 1 ? '1 address or range' : `${blocks.length} addresses and ranges`;
      await link.audit.write({ ...made, action: 'import', target });
    });
    if (remarks.local) events.warnAgain('FIREWALL_LOCAL_BANNED', LOCAL_BANNED);
    return { ...result, ...remarks };
  }
}

async function readDistinct(list: string | Uint8Array): Promise<{ listed: Block[]; remarks: ImportRemarks }> {
  const { blocks, format } = await readAddressList(list);
  const localSet = await localAddresses();
  const seen = new BlockMap();
  const listed: Block[] = [];
  let local = 0;
  await forEachInTurns(blocks, (block) => {
    if (seen.get(block)) return;
    seen.set(block, 1);
    listed.push(block);
    if (localSet.overlaps(block)) local++;
  });
  return { listed, remarks: { ...(format !== 'plain' && { format }), ...(local > 0 && { local }) } };
}

const LOCAL_BANNED =
  'An import banned loopback, private, link-local or shared addresses, and no allow entry passes such a ban. ' +
  'Give the import a name, and they are spared.';

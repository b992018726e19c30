import { BlockMap } from '../../address/block-map.js';
import { BlockCollector, BlockSet, forEachInTurns } from '../../address/block-set.js';
import { type Block, formatBlock } from '../../address/range.js';
import { badInput } from '../../errors.js';
import { asInput, checkKeys, show } from '../../options/check.js';
import { checkNote, type Note } from '../../sync/audit-log.js';
import { MOST_ANNOUNCED } from '../../sync/change-feed.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { Bans } from '../bans/bans.js';
import { type BanOptions, readBanOptions } from '../bans/operations.js';
import type {
  FirewallEmitter,
  ImportRemarks,
  ImportResult,
  ListImportOptions,
  ListImportResult,
  NamedList,
} from '../types.js';
import { toNamedList } from './named-lists.js';
import { localAddresses, readAddressList } from './read.js';

/** A longer list is compared with all the bans, which also counts them against their cap. */
const MAX_LOOKED_UP = 10_000;

/** What an administrator does with lists. */
export class ListOperations {
  constructor(
    private readonly link: StoreLink,
    private readonly events: FirewallEmitter,
    private readonly bans: Bans,
  ) {}

  async import(list: string | Uint8Array, options: ListImportOptions): Promise<ListImportResult> {
    const made = readBanOptions('import', options, this.link.now(), ['name', 'force', 'dryRun', 'column']);
    const name = checkName(options.name);
    const { blocks: listed, ...remarks } = await readAddressList(list, options.column);
    const { blocks, spared } = options.force ? { blocks: await listed.toSet(), spared: 0 } : await spareLocal(listed);
    if (blocks.size === 0 && !options.force) {
      const empty = remarks.leftOut
        ? 'allows or comments out all its addresses'
        : 'is empty, as after a failed download';
      const cause = spared > 0 ? 'has only local addresses' : empty;
      throw badInput(`The list ${cause}, so nothing was replaced. To import it all the same, use "force".`);
    }
    const before = (await this.bans.lists.refresh()).find(({ head }) => head.name === name)?.blocks ?? new BlockSet();
    let skipped = 0;
    await forEachInTurns(before, (block) => {
      if (blocks.covering(block)?.prefix === block.prefix) skipped++;
    });
    const result = { added: blocks.size - skipped, skipped, removed: before.size - skipped, spared, ...remarks };
    if (options.dryRun) return result;
    return this.bans.change(async () => {
      await this.bans.lists.replace(name, blocks, made);
      this.link.totals.count('bans', made.since, result.added);
      this.events.emit('imported', { list: name, ...result, ...checkNote(made) });
      const target = `list ${name}: ${result.added} added, ${result.removed} removed`;
      await this.link.audit.write({ ...made, action: 'import', target });
      return result;
    });
  }

  /** Makes a manual ban of each entry. */
  async importAsBans(
    list: string | Uint8Array,
    options: BanOptions = {},
    onProgress?: (done: number, total: number) => void,
  ): Promise<ImportResult & ImportRemarks> {
    const { link, events, bans } = this;
    const made = readBanOptions('import', options, link.now(), ['name', 'dryRun', 'column']);
    const { blocks: read, format, leftOut } = await readAddressList(list, options.column);
    const { listed, local } = await distinct(read);
    const remarks = { ...(format !== 'plain' && { format }), ...(local > 0 && { local }) };
    const long = listed.length > MAX_LOOKED_UP;
    if (long) await bans.catchUp();
    const ends = long ? bans.manual.ends : await bans.manual.lookUp(listed);
    const blocks = listed.filter((block) => (ends.get(block) ?? 0) < made.until);
    const result = { added: blocks.length, skipped: listed.length - blocks.length, ...(leftOut && { leftOut }) };
    if (options.dryRun) return { ...result, ...remarks };
    await bans.change(async () => {
      if (blocks.length > 0) await bans.manual.add(blocks, made, (done) => onProgress?.(done, blocks.length));
      // The skipped ones too: this may repeat an import whose announcement was lost.
      for (const key of listed.length > MOST_ANNOUNCED ? [undefined] : listed.map(formatBlock))
        bans.manual.records.feed.changed(key);
      if (blocks.length === 0) return;
      link.totals.count('bans', made.since, result.added);
      events.emit('imported', { ...result, ...checkNote(made) });
      const target = blocks.length === 1 ? '1 address or range' : `${blocks.length} addresses and ranges`;
      await link.audit.write({ ...made, action: 'import', target });
    });
    if (remarks.local) events.warnAgain('FIREWALL_LOCAL_BANNED', LOCAL_BANNED);
    return { ...result, ...remarks };
  }

  async lists(): Promise<NamedList[]> {
    return (await this.bans.lists.heads()).map(toNamedList).sort((a, b) => a.name.localeCompare(b.name));
  }

  /** Gives whether there was such a list. */
  async remove(name: string, note: Note = {}): Promise<boolean> {
    checkName(name);
    asInput(() => checkKeys('removeList', note, ['by', 'reason']));
    const checked = checkNote(note);
    return this.bans.change(async () => {
      // Even if there is none: this may repeat a removal whose announcement was lost.
      this.bans.lists.records.feed.changed();
      if (!(await this.bans.lists.heads()).some((head) => head.name === name)) return false;
      await this.bans.lists.replace(name, new BlockSet(), { since: this.link.now(), until: 0 });
      this.events.emit('listRemoved', { list: name, ...checked });
      await this.link.audit.write({ ...checked, action: 'remove-list', target: `list ${name}` });
      return true;
    });
  }
}

function checkName(name: unknown): string {
  if (typeof name === 'string' && /^[\p{L}\p{N}][\p{L}\p{N}._-]{0,63}$/u.test(name)) return name;
  throw badInput(`A list's name must be up to 64 letters, digits, dots, dashes and underscores, but is ${show(name)}.`);
}

/** Cuts the local addresses out, and counts the entries that had any. */
async function spareLocal(listed: BlockCollector): Promise<{ blocks: BlockSet; spared: number }> {
  const local = await localAddresses();
  const kept = new BlockCollector();
  let spared = 0;
  await forEachInTurns(listed, (block) => {
    const rest = local.outside(block);
    if (rest[0] !== block) spared++;
    for (const part of rest) kept.add(part);
  });
  return { blocks: await kept.toSet(), spared };
}

/** Without repeats, and with the count of those that hold local addresses. */
async function distinct(blocks: BlockCollector): Promise<{ listed: Block[]; local: number }> {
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
  return { listed, local };
}

const LOCAL_BANNED =
  'An import banned loopback, private, link-local or shared addresses, and no allow entry passes such a ban. ' +
  'Give the import a name, and they are spared.';

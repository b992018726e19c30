import { BlockCollector, forEachInTurns } from '../../address/block-collector.js';
import { BlockSet } from '../../address/block-set.js';
import { badInput } from '../../errors.js';
import { asInput, checkKeys, show } from '../../options/check.js';
import { checkNote, type Note } from '../../sync/audit-log.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { Bans } from '../bans/bans.js';
import { readBanOptions } from '../bans/options.js';
import type { FirewallEmitter, ListImportOptions, ListImportResult, NamedList } from '../types.js';
import { toNamedList } from './format.js';
import { localAddresses } from './local-addresses.js';
import { readAddressList } from './read.js';

/** What an administrator does to named lists. */
export class ListOperations {
  constructor(
    private readonly link: StoreLink,
    private readonly events: FirewallEmitter,
    private readonly bans: Bans,
  ) {}

  async import(list: string | Uint8Array, options: ListImportOptions): Promise<ListImportResult> {
    const made = readBanOptions('import', options, this.link.now(), ['name', 'force', 'dryRun']);
    const name = checkName(options.name);
    const { blocks: listed, format } = await readAddressList(list);
    const { blocks, spared } = options.force ? { blocks: await listed.toSet(), spared: 0 } : await spareLocal(listed);
    if (blocks.size === 0 && !options.force) {
      const cause = spared > 0 ? 'has only local addresses' : 'is empty, as after a failed download';
      throw badInput(`The list ${cause}, so nothing was replaced. To import it all the same, use "force".`);
    }
    const before = (await this.bans.lists.refresh()).find(({ head }) => head.name === name)?.blocks ?? new BlockSet();
    let skipped = 0;
    await forEachInTurns(before, (block) => {
      if (blocks.covering(block)?.prefix === block.prefix) skipped++;
    });
    const result = { added: blocks.size - skipped, skipped, removed: before.size - skipped, spared, format };
    if (options.dryRun) return result;
    return this.bans.change(async () => {
      await this.bans.lists.replace(name, blocks, made);
      this.events.emit('imported', { list: name, ...result, ...checkNote(made) });
      const target = `list ${name}: ${result.added} added, ${result.removed} removed`;
      await this.link.audit.write({ ...made, action: 'import', target });
      return result;
    });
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

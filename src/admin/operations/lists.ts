import { parseIp } from '../../address/ip.js';
import { badInput } from '../../errors.js';
import { localAddresses, readAddressList } from '../../firewall/lists/read.js';
import type { ImportRemarks, ImportResult, NamedList } from '../../firewall/types.js';
import { ownAddress } from './bans.js';
import { banOptions, type Change, type ChangeResult } from './change.js';
import type { Services } from './services.js';
import { counted, formatNumber, visible } from './text.js';

export type ImportFlags = { name?: string; force?: boolean; dryRun?: boolean };

type List = string | Uint8Array;
type Progress = (done: number, total: number) => void;

const entries = (count: number): string => counted(count, 'address or range', 'addresses and ranges');

export async function namedLists({ firewall }: Services): Promise<{ items: NamedList[] }> {
  return { items: await firewall.lists() };
}

/** With a name it replaces that list, and without one it makes manual bans. */
export async function importList(
  services: Services,
  list: List,
  flags: ImportFlags,
  change: Change,
  onProgress?: Progress,
): Promise<ChangeResult & ImportResult> {
  const { name, force, dryRun } = flags;
  if (force && name === undefined) throw badInput('"force" is only for a list with a name.');
  if (!change.confirm && !dryRun && (await bansOwnAddress(services, list, flags, change)))
    throw ownAddress(services, change);
  const options = { ...banOptions(change), dryRun };
  if (name === undefined) {
    const result = await services.firewallInternals.import(list, options, onProgress);
    return { message: bansInWords(result, dryRun), ...result };
  }
  const result = await services.firewall.import(list, { ...options, name, force });
  const message = [
    `${dryRun ? 'Would replace' : 'Replaced'} the list ${visible(name)}: ${formatNumber(result.added)} added,`,
    `${formatNumber(result.removed)} removed, ${formatNumber(result.skipped)} unchanged,`,
    `${formatNumber(result.spared)} spared as local. Format: ${result.format}.`,
  ].join(' ');
  return { message, ...result };
}

export async function removeList(
  { firewall }: Services,
  name: string,
  { by, reason }: Change,
): Promise<ChangeResult & { changed: boolean }> {
  const changed = await firewall.removeList(name, { by, reason });
  return { message: `${changed ? 'Removed the list' : 'There is no list named'} ${visible(name)}.`, changed };
}

function bansInWords(
  { added, skipped, local, format = 'plain' }: ImportResult & ImportRemarks,
  dryRun?: boolean,
): string {
  return [
    `${dryRun ? 'Would ban' : 'Banned'} ${entries(added)}.`,
    skipped > 0 && `Skipped ${formatNumber(skipped)} already banned.`,
    `Format: ${format}.`,
    local && `Loopback or private addresses are in ${entries(local)}. An import with a name spares those.`,
  ]
    .filter(Boolean)
    .join(' ');
}

async function bansOwnAddress(
  services: Services,
  list: List,
  { name, force }: ImportFlags,
  { req }: Change,
): Promise<boolean> {
  const ip = parseIp((req && services.firewallInternals.addressOf(req)) ?? '');
  if (ip === undefined) return false;
  if (name !== undefined && !force && (await localAddresses()).find(ip)) return false;
  const { blocks } = await readAddressList(list);
  return (await blocks.toSet()).find(ip) !== undefined;
}

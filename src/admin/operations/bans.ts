import { formatIp, type Ip, parseIp } from '../../address/ip.js';
import { contains, formatBlock, parseRange, withoutNat64 } from '../../address/range.js';
import { badInput } from '../../errors.js';
import { startOfBans } from '../../firewall/bans/lookup.js';
import { localAddresses, readAddressList } from '../../firewall/lists/read.js';
import type { Ban, BanStatus, ExportFormat, ImportRemarks, ImportResult, NamedList } from '../../firewall/types.js';
import { type Page, type Paging, page, pageSize } from '../../options/paging.js';
import { banOptions, type Change, type ChangeResult, fillPage, needsConfirmation, type Services } from './services.js';
import { counted, formatNumber, visible } from './text.js';

type BanQuery = { search?: string; automatic?: boolean } & Paging;

export const EXPORT_FILES: Readonly<Record<ExportFormat, string>> = {
  ipv4: 'banned-ipv4.txt',
  ipv6: 'banned-ipv6.txt',
  nftables: 'banned.nft',
  ipset: 'banned.ipset',
};

/** A search for one address also finds the ban that covers it, whose target may read quite differently. */
export async function bans(services: Services, query: BanQuery): Promise<Page<Ban>> {
  const list = (paging: Paging): Promise<Page<Ban>> => services.firewall.list({ ...query, ...paging });
  const ip = parseIp(query.search ?? '');
  if (ip === undefined) return fillPage(list, query);
  const { banned, ...status } = await services.firewall.status(formatIp(ip));
  const covering = status as Ban;
  const filteredOut = query.automatic !== undefined && query.automatic !== covering.automatic;
  if (!banned || filteredOut) return fillPage(list, query);
  // The first page begins with that ban, so it has one place less for the others.
  const limit = pageSize(query) - (query.cursor ? 0 : 1);
  if (limit === 0) return page([covering], startOfBans(query));
  const { items, next } = await fillPage(list, { cursor: query.cursor, limit });
  const others = items.filter((ban) => ban.target !== covering.target || ban.automatic !== covering.automatic);
  return page(query.cursor ? others : [covering, ...others], next);
}

export async function ban(services: Services, target: string, change: Change): Promise<ChangeResult> {
  const { firewall } = services;
  const blocks = parseRange(target);
  if (!change.confirm && ownAddresses(change).some((ip) => blocks.some((block) => contains(block, ip)))) {
    throw bansOneself(change);
  }
  await firewall.ban(target, banOptions(change));
  // The blocks, since 192.0.2.7/8 bans far more than its writer may think.
  return { message: `Banned ${blocks.length === 1 ? blocks.map(formatBlock) : visible(target)}.` };
}

/** `stillBanned` is a wider ban, or a list, that goes on covering the target. `within` bans stay in the range. */
export async function unban(
  { firewallInternals }: Services,
  target: string,
  { by, reason }: Change,
  inside?: boolean,
): Promise<ChangeResult & { changed: boolean; within?: number; stillBanned?: BanStatus }> {
  const lifted = await firewallInternals.unban(target, { by, reason, inside });
  const [block] = target.startsWith('session:') ? [] : parseRange(target);
  const within = block && !inside ? await firewallInternals.countInside(target) : 0;
  const left = block && (await firewallInternals.statusOfBlock(block));
  const done = inside
    ? `Lifted ${counted(lifted, 'ban')} on and within ${visible(target)}.`
    : lifted > 0
      ? `Lifted the ban on ${visible(target)}.`
      : `${visible(target)} had no ban of its own.`;
  const message = [
    done,
    within > 0 &&
      `There ${within === 1 ? 'is' : 'are'} still ${counted(within, 'ban')} within it, which "inside" lifts too.`,
    left?.banned &&
      (left.list ? `The list ${visible(left.list)} still bans it.` : `The ban on ${left.target} still holds.`),
  ]
    .filter(Boolean)
    .join(' ');
  return { message, changed: lifted > 0, ...(within > 0 && { within }), ...(left?.banned && { stillBanned: left }) };
}

/** Behind NAT64, a ban on the IPv4 address within also shuts the caller out. That one comes first. */
function ownAddresses({ caller }: Change): Ip[] {
  const ip = parseIp(caller?.address() ?? '');
  return ip === undefined ? [] : [withoutNat64(ip), ip];
}

function bansOneself(change: Change): Error {
  const [own] = ownAddresses(change).map(formatIp);
  return needsConfirmation(`This bans your own address, ${own}. You will lose the site and this console with it.`);
}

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
  if (!change.confirm && !dryRun && (await bansOwnAddress(list, flags, change))) throw bansOneself(change);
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

async function bansOwnAddress(list: List, { name, force }: ImportFlags, change: Change): Promise<boolean> {
  const [ip] = ownAddresses(change);
  if (ip === undefined) return false;
  if (name !== undefined && !force && (await localAddresses()).find(ip)) return false;
  const { blocks } = await readAddressList(list);
  return (await blocks.toSet()).find(ip) !== undefined;
}

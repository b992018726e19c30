import { formatIp, type Ip, parseIp } from '../../address/ip.js';
import {
  type Block,
  contains,
  covers,
  formatBlock,
  parseRange,
  spellingsOf,
  withoutNat64,
} from '../../address/range.js';
import { badInput } from '../../errors.js';
import { localAddresses, readAddressList } from '../../firewall/lists/read.js';
import type { Ban, BanStatus, ExportFormat, ImportRemarks, ImportResult, NamedList } from '../../firewall/types.js';
import { pageThrough } from '../../lockout/accounts/listing.js';
import { type Page, type Paging, page } from '../../options/paging.js';
import {
  banOptions,
  type Change,
  type ChangeResult,
  endOf,
  fillPage,
  Question,
  type Services,
  shutsOneselfOut,
} from './services.js';
import { counted, endInWords, formatNumber, noteInWords, visible } from './text.js';

type BanQuery = { search?: string; automatic?: boolean } & Paging;

export const EXPORT_FILES: Readonly<Record<ExportFormat, string>> = {
  ipv4: 'banned-ipv4.txt',
  ipv6: 'banned-ipv6.txt',
  nftables: 'banned.nft',
  ipset: 'banned.ipset',
};

/** A search for an address or a range first finds the bans that overlap it, whose targets may read quite differently. */
export async function bans({ firewall, firewallInternals }: Services, query: BanQuery): Promise<Page<Ban>> {
  const { search = '', automatic } = query;
  const byText = (paging: Paging): Promise<Page<Ban>> => firewall.list({ search, automatic, ...paging });
  const blocks = blocksIn(search);
  if (blocks.length === 0) return fillPage(byText, query);

  async function overlapping({ cursor = '0', limit }: Paging & { limit: number }): Promise<Page<Ban>> {
    const items: Ban[] = [];
    let passed = 0;
    for await (const ban of firewallInternals.overlapping(search)) {
      if (ban.automatic !== (automatic ?? ban.automatic) || passed++ < Number(cursor)) continue;
      if (items.length === limit) return page(items, String(passed - 1));
      items.push(ban);
    }
    return { items };
  }
  async function others(paging: Paging): Promise<Page<Ban>> {
    const { items, next } = await byText(paging);
    const overlaps = (one: Block): boolean => blocks.some((block) => covers(block, one) || covers(one, block));
    return page(
      items.filter(({ target }) => !blocksIn(target).some(overlaps)),
      next,
    );
  }
  return fillPage((paging) => pageThrough([overlapping, others], paging, (read, part) => read(part)), query);
}

/** None if the text is no address or range. */
function blocksIn(text: string): Block[] {
  try {
    return parseRange(text).flatMap(spellingsOf);
  } catch {
    return [];
  }
}

export async function ban(services: Services, target: string, change: Change): Promise<ChangeResult> {
  const { firewall, firewallInternals } = services;
  const blocks = parseRange(target);
  const end = endOf(change, services.now());
  const replaced = await firewallInternals.replacedBy(target);
  const shortened = replaced.find(({ until }) => Number(until ?? Infinity) > end);
  const earlier = shortened ?? replaced[0];
  const replaces = earlier && `the ban on ${earlier.target} ${endInWords(earlier.until)}${noteInWords(earlier)}`;
  if (!change.confirm && ownAddresses(change).some((ip) => blocks.some((block) => contains(block, ip)))) {
    throw bansOneself(change, replaces && `It also replaces ${replaces}.`);
  }
  if (!change.confirm && change.byForm && shortened) {
    throw new Question(`This replaces ${replaces}, and ends sooner.`, 'Shorten the ban?', 'Replace the ban');
  }
  await firewall.ban(target, banOptions(change));
  // The blocks, since 192.0.2.7/8 bans far more than its writer may think.
  const banned = `Banned ${blocks.length === 1 ? blocks.map(formatBlock) : visible(target)}.`;
  return { message: replaces ? `${banned} That replaced ${replaces}.` : banned };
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

function bansOneself(change: Change, more?: string): Error {
  const [own] = ownAddresses(change).map(formatIp);
  const message = `This bans your own address, ${own}. You will lose the site and this console with it.`;
  return shutsOneselfOut(more ? `${message} ${more}` : message);
}

export type ImportFlags = { name?: string; column?: string | number; force?: boolean; dryRun?: boolean };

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
  const { name, column, force, dryRun } = flags;
  if (force && name === undefined) throw badInput('"force" is only for a list with a name.');
  if (!change.confirm && !dryRun && (await bansOwnAddress(list, flags, change))) throw bansOneself(change);
  const options = { ...banOptions(change), column, dryRun };
  if (name === undefined) {
    const result = await services.firewallInternals.import(list, options, onProgress);
    return { message: bansInWords(result, dryRun), ...result };
  }
  const lists = await services.firewall.lists();
  const before = lists.find((one) => one.name === name);
  const alike = before ? undefined : lists.find((one) => one.name.toLowerCase() === name.toLowerCase());
  const twin = alike && `There is also a list named ${visible(alike.name)}, and letter case tells them apart.`;
  if (twin && change.byForm && !change.confirm && !dryRun) {
    throw new Question(
      `This makes a second list, ${visible(name)}. ${twin}`,
      'Make a second list?',
      'Make a second list',
    );
  }
  // The form's "As before".
  if (change.byForm && before?.until) options.for ??= +before.until - +before.since;
  const result = await services.firewall.import(list, { ...options, name, force });
  const end = endOf({ ...change, ...options }, services.now());
  const verb = before ? ['Replaced', 'Would replace'] : ['Created', 'Would create'];
  const message = [
    `${verb[dryRun ? 1 : 0]} the list ${visible(name)}: ${formatNumber(result.added)} added,`,
    `${formatNumber(result.removed)} removed, ${formatNumber(result.skipped)} unchanged,`,
    `${formatNumber(result.spared)} spared as local. Format: ${result.format}.`,
    ...leftOutInWords(result),
    end < Infinity && `It holds ${endInWords(new Date(end))}.`,
    end === Infinity && before?.until && `It has no end, where the one before held ${endInWords(before.until)}.`,
    twin,
  ]
    .filter(Boolean)
    .join(' ');
  return { message, ...result };
}

export async function removeList(
  { firewall }: Services,
  name: string,
  { by, reason, byForm, confirm }: Change,
): Promise<ChangeResult & { changed: boolean }> {
  const found = byForm && !confirm && (await firewall.lists()).find((one) => one.name === name);
  if (found) {
    const message = `This lifts the ban on ${entries(found.size)}. To have them back, you must import the list again.`;
    throw new Question(message, `Remove the list ${visible(name)}?`, 'Remove the list');
  }
  const changed = await firewall.removeList(name, { by, reason });
  return { message: `${changed ? 'Removed the list' : 'There is no list named'} ${visible(name)}.`, changed };
}

const LEFT_OUT = {
  allowed: 'that the file exempts',
  comment: 'with an address in a comment',
  'other-set': 'of other sets',
};

function leftOutInWords({ leftOut = [], format }: ImportResult & ImportRemarks): string[] {
  const unit = format === 'json' ? 'item' : 'line';
  return leftOut.map(
    ({ reason, count, first }) => `Left out ${counted(count, unit)} ${LEFT_OUT[reason]} (first: ${unit} ${first}).`,
  );
}

function bansInWords(result: ImportResult & ImportRemarks, dryRun?: boolean): string {
  const { added, skipped, local, format = 'plain' } = result;
  return [
    `${dryRun ? 'Would ban' : 'Banned'} ${entries(added)}.`,
    skipped > 0 && `Skipped ${formatNumber(skipped)} already banned.`,
    `Format: ${format}.`,
    ...leftOutInWords(result),
    local && `Loopback or private addresses are in ${entries(local)}. An import with a name spares those.`,
  ]
    .filter(Boolean)
    .join(' ');
}

async function bansOwnAddress(list: List, { name, column, force }: ImportFlags, change: Change): Promise<boolean> {
  const own = ownAddresses(change);
  const [ip] = own;
  if (ip === undefined) return false;
  if (name !== undefined && !force && (await localAddresses()).find(ip)) return false;
  const { blocks } = await readAddressList(list, column);
  const listed = await blocks.toSet();
  return own.some((one) => listed.find(one) !== undefined);
}

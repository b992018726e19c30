import { formatIp, parseIp } from '../../address/ip.js';
import { formatBlock, parseRange } from '../../address/range.js';
import { startOfBans } from '../../firewall/bans/lookup.js';
import type { Ban, BanStatus, ExportFormat } from '../../firewall/types.js';
import { type Page, type Paging, page, pageSize } from '../../options/paging.js';
import { banOptions, type Change, type ChangeResult } from './change.js';
import { fillPage } from './paging.js';
import { needsConfirmation } from './self-lockout.js';
import type { Services } from './services.js';
import { counted, visible } from './text.js';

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
  if (!change.confirm && change.req && services.firewallInternals.covers(target, change.req))
    throw ownAddress(services, change);
  await services.firewall.ban(target, banOptions(change));
  // The blocks, since 192.0.2.7/8 bans far more than its writer may think.
  const blocks = parseRange(target);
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

export function ownAddress(services: Services, { req }: Change): Error {
  const own = req && services.firewallInternals.addressOf(req);
  return needsConfirmation(`This bans your own address, ${own}. You will lose the site and this console with it.`);
}

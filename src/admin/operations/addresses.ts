import { formatIp, parseIp } from '../../address/ip.js';
import { formatBlock, parseRange } from '../../address/range.js';
import { startOfBans } from '../../firewall/bans/listing.js';
import type { Ban, BanStatus, ExportFormat, ImportResult } from '../../firewall/types.js';
import { type Page, type Paging, page, pageSize } from '../../options/paging.js';
import type { Note } from '../../sync/audit-log.js';
import type { Outcome, Terms } from './accounts.js';
import { listCoversOwnAddress, needsConfirmation } from './own.js';
import { fillPage } from './paging.js';
import type { Actor, Site } from './site.js';
import { counted, grouped, visible } from './text.js';

export const EXPORT_FILES: Readonly<Record<ExportFormat, string>> = {
  ipv4: 'banned-ipv4.txt',
  ipv6: 'banned-ipv6.txt',
  nftables: 'banned.nft',
  ipset: 'banned.ipset',
};

/** A search for one address also finds the ban that covers it, whose target may read quite differently. */
export async function bans(site: Site, query: { search?: string; automatic?: boolean } & Paging): Promise<Page<Ban>> {
  const list = (paging: Paging): Promise<Page<Ban>> => site.firewall.list({ ...query, ...paging });
  const ip = parseIp(query.search ?? '');
  if (ip === undefined) return fillPage(list, query);
  // The first page keeps a place for that ban, so that both can be looked for at once.
  const limit = pageSize(query) - (query.cursor ? 0 : 1);
  const [{ banned, ...covering }, { items, next }] = await Promise.all([
    site.firewall.status(formatIp(ip)),
    limit > 0 ? fillPage(list, { cursor: query.cursor, limit }) : page([], startOfBans(query)),
  ]);
  const first = banned ? [covering as Ban].filter((ban) => ban.automatic === (query.automatic ?? ban.automatic)) : [];
  if (limit === 0 && first.length === 0) return fillPage(list, query);
  const others = items.filter((ban) => ban.target !== first[0]?.target || ban.automatic !== first[0].automatic);
  return page(query.cursor ? others : [...first, ...others], next);
}

export async function ban(site: Site, actor: Actor, target: string, terms: Terms): Promise<Outcome> {
  if (!terms.confirm && actor.req && site.internals.covers(target, actor.req)) throw ownAddress(site, actor);
  await site.firewall.ban(target, { by: actor.by, reason: terms.reason, for: terms.for });
  // The blocks, since 192.0.2.7/8 bans far more than its writer may think.
  const blocks = parseRange(target);
  return { message: `Banned ${blocks.length === 1 ? blocks.map(formatBlock) : visible(target)}.` };
}

/** `stillBanned` is a wider ban that goes on covering the target. */
export async function unban(
  site: Site,
  { by }: Actor,
  target: string,
  { reason }: Terms,
): Promise<Outcome & { changed: boolean; stillBanned?: BanStatus }> {
  let changed = false;
  const onUnbanned = (event: Note): void => {
    changed ||= event.by === by;
  };
  site.firewall.on('unbanned', onUnbanned);
  await site.firewall.unban(target, { by, reason }).finally(() => site.firewall.off('unbanned', onUnbanned));
  const done = changed ? `Lifted the ban on ${visible(target)}.` : `${visible(target)} had no ban of its own.`;
  const [block] = target.startsWith('session:') ? [] : parseRange(target);
  const left = block && (await site.internals.statusOfBlock(block));
  if (!left?.banned) return { message: done, changed };
  return { message: `${done} The ban on ${left.target} still holds.`, changed, stillBanned: left };
}

export async function importBans(
  site: Site,
  actor: Actor,
  list: string | Uint8Array,
  terms: Terms,
  onProgress?: (done: number, total: number) => void,
): Promise<Outcome & ImportResult> {
  if (!terms.confirm && (await listCoversOwnAddress(site, actor, list))) throw ownAddress(site, actor);
  const result = await site.internals.import(list, { by: actor.by, reason: terms.reason, for: terms.for }, onProgress);
  const skipped = result.skipped > 0 ? ` Skipped ${grouped(result.skipped)} already banned.` : '';
  return {
    message: `Banned ${counted(result.added, 'address or range', 'addresses and ranges')}.${skipped}`,
    ...result,
  };
}

function ownAddress(site: Site, { req }: Actor): Error {
  const own = req && site.internals.addressOf(req);
  return needsConfirmation(`This bans your own address, ${own}. You will lose the site and this console with it.`);
}

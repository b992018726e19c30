import { bitsOf, parseIp } from '../address/ip.js';
import { type Block, blockOf, formatBlock, parseRange } from '../address/range.js';
import { badInput } from '../errors.js';
import { asInput, checkKeys, show } from '../options/check.js';
import { type Duration, parseDuration } from '../options/duration.js';
import { checkNote, type Note } from '../sync/audit-log.js';
import { MOST_ANNOUNCED } from '../sync/change-feed.js';
import { readAddressList } from './address-list.js';
import { longest, type ManualBan, readAutomatic, toBan } from './bans/records.js';
import type { Parts } from './parts.js';
import type { BanStatus, ImportResult } from './types.js';
import { clientKey, SESSION } from './visit.js';

type Terms = Note & { for?: Duration };

/** A longer list is compared with all the bans, which also counts them against their cap. */
const MOST_LOOKED_UP = 10_000;

// An administrator's operations. All but a long import work from the store, whether or not the bans have loaded.
// Each writes its audit entry before it announces: a failed announcement opens the breaker, and is sent again later.

export async function ban({ context, bans }: Parts, range: string, terms: Terms = {}): Promise<void> {
  const blocks = parseRange(range);
  const made = readTerms('ban', terms, context.now());
  await bans.change(async () => {
    await bans.manual.add(blocks, made);
    context.link.totals.count('bans', made.since);
    for (const block of blocks) context.events.emit('banned', toBan(formatBlock(block), made));
    await context.link.audit.write({ ...made, action: 'ban', target: nameOf(range, blocks) });
  });
}

export function unban(parts: Parts, target: string, note: Note = {}): Promise<boolean> {
  return parts.bans.change(() => lift(parts, target, note));
}

async function lift(parts: Parts, target: string, note: Note): Promise<boolean> {
  const { context, rulebook, bans, counts, replies } = parts;
  const session = typeof target === 'string' && new RegExp(`^${SESSION}[\\da-f]{32}$`).test(target);
  const blocks = session ? [] : parseRange(target);
  const checked = asInput(() => {
    checkKeys('unban', note, ['by', 'reason']);
    return checkNote(note);
  });
  const { byId, settings } = await rulebook.settled();
  const clients = new Set(session ? [target] : blocks.map((block) => clientIn(block, settings.ipv6Prefix)));
  let lifted = false;
  for (const client of clients) {
    // Counts first: in the other order, the client's next request would ban it again.
    await counts.clear(client, byId.keys());
    const removed = await bans.automatic.remove(client);
    await counts.clear(client, new Set(removed.map(({ rule }) => rule)));
    replies.refusals.delete(client);
    lifted ||= removed.some(({ until }) => until > context.now());
  }
  for (const block of blocks) if (await bans.manual.shelf.remove(formatBlock(block))) lifted = true;
  if (!lifted) return false;
  const name = session ? target : nameOf(target, blocks);
  context.events.emit('unbanned', { target: name, ...checked });
  await context.link.audit.write({ ...checked, action: 'unban', target: name });
  return true;
}

export async function status(parts: Parts, address: string): Promise<BanStatus> {
  const ip = typeof address === 'string' ? parseIp(address) : undefined;
  if (ip === undefined) throw badInput(`${show(address)} is not an IP address.`);
  return statusOfBlock(parts, blockOf(ip, bitsOf(ip)));
}

/** Of the bans that cover the whole of `block`, the one that holds. */
export async function statusOfBlock({ context, rulebook, bans }: Parts, block: Block): Promise<BanStatus> {
  const client = clientKey(block.first, (await rulebook.settled()).settings.ipv6Prefix);
  const covers = parseRange(client).some(({ prefix }) => prefix <= block.prefix);
  const record = covers ? await bans.automatic.shelf.get(client) : undefined;
  const automatic = readAutomatic(record).filter(({ until }) => until > context.now());
  const manual = await bans.manual.covering(block);
  if (manual.length > 0) return { banned: true, ...toBan(longest(manual).target, longest(manual)) };
  return automatic.length > 0 ? { banned: true, ...toBan(client, longest(automatic)) } : { banned: false };
}

export async function importList(
  { context, bans }: Parts,
  list: string | Uint8Array,
  terms: Terms = {},
  onProgress?: (done: number, total: number) => void,
): Promise<ImportResult> {
  const made = readTerms('import', terms, context.now());
  const listed = Array.from(await readAddressList(list), ([block]) => block);
  const long = listed.length > MOST_LOOKED_UP;
  if (long) await bans.catchUp();
  const ends = long ? bans.manual.ends : await bans.manual.lookUp(listed);
  const blocks = listed.filter((block) => (ends.get(block) ?? 0) < made.until);
  const result = { added: blocks.length, skipped: listed.length - blocks.length };
  return bans.change(async () => {
    if (blocks.length > 0) await bans.manual.add(blocks, made, (done) => onProgress?.(done, blocks.length));
    // The skipped ones too: this may repeat an import whose announcement was lost.
    for (const key of listed.length > MOST_ANNOUNCED ? [undefined] : listed.map(formatBlock))
      bans.manual.shelf.feed.changed(key);
    if (blocks.length === 0) return result;
    context.events.emit('imported', { ...result, ...checkNote(made) });
    const target = blocks.length === 1 ? '1 address or range' : `${blocks.length} addresses and ranges`;
    await context.link.audit.write({ ...made, action: 'import', target });
    return result;
  });
}

function readTerms(operation: string, terms: Terms, now: number): ManualBan {
  return asInput(() => {
    // A misspelt "for" would ban for good.
    checkKeys(operation, terms, ['for', 'by', 'reason']);
    const length = parseDuration('"for"', terms.for ?? 'forever', { forever: true });
    return { ...checkNote(terms), since: now, until: now + length };
  });
}

function nameOf(written: string, blocks: readonly Block[]): string {
  return blocks.length === 1 ? formatBlock(blocks[0] as Block) : written.replace(/\s/g, '').toLowerCase();
}

/** What rules file a block under. For a single IPv6 address, that is its whole prefix. */
function clientIn(block: Block, ipv6Prefix: number): string {
  return block.prefix === bitsOf(block.first) ? clientKey(block.first, ipv6Prefix) : formatBlock(block);
}

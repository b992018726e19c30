import { bitsOf, formatIp, parseIp } from '../../address/ip.js';
import { asClient, type Block, blockOf, covers, formatBlock, parseRange, spellingsOf } from '../../address/range.js';
import { badInput } from '../../errors.js';
import { asInput, badOption, checkBoolean, checkKeys, show } from '../../options/check.js';
import { type Page, type Paging, packCursor, page, pageSize, unpackCursor } from '../../options/paging.js';
import { allPages } from '../../sync/all-pages.js';
import { type ListHead, type LoadedList, toNamedList } from '../lists/named-lists.js';
import { clientKey, RequestFacts, SESSION } from '../request/facts.js';
import type { ActiveRules } from '../rules/active-rules.js';
import { YES } from '../rules/conditions.js';
import type { Ban, BanStatus } from '../types.js';
import type { Bans } from './bans.js';
import { type BanRecords, longest, readAutomatic, readManual, toBan } from './records.js';

/** Tells which ban holds for an address. It asks the store, and does not wait for all bans to load. */
export class BanLookup {
  constructor(
    private readonly bans: Bans,
    private readonly activeRules: ActiveRules,
    private readonly now: () => number,
  ) {}

  async ofAddress(address: string): Promise<BanStatus> {
    const ip = typeof address === 'string' ? parseIp(address) : undefined;
    if (ip === undefined) throw badInput(`${show(address)} is not an IP address.`);
    return this.ofBlock(blockOf(ip));
  }

  /** Of the bans that cover the whole of `block`, the one that holds. */
  async ofBlock(block: Block): Promise<BanStatus> {
    const spellings = spellingsOf(block);
    const ban = (await this.#manual(spellings)) ?? (await this.#listed(block)) ?? (await this.#automatic(spellings));
    return ban ? { banned: true, ...ban } : { banned: false };
  }

  /** It leaves allow entries aside, since it tells what is banned and not who gets in. */
  async *overlapping(range: string): AsyncGenerator<Ban> {
    const blocks = parseRange(range).flatMap(spellingsOf);
    const lists = await this.bans.lists.refresh();
    const given = new Set<string>();
    for (const bans of [this.#around(blocks, lists), this.#within(blocks, lists)]) {
      for await (const ban of bans) {
        const key = `${ban.target} ${ban.automatic} ${ban.list ?? ''}`;
        if (!given.has(key)) yield ban;
        given.add(key);
      }
    }
  }

  async replacedBy(range: string): Promise<Ban[]> {
    const targets = parseRange(range).map(asClient).map(formatBlock);
    const values = await Promise.all(targets.map((target) => this.bans.manual.records.get(target, 'listing')));
    return values.flatMap((value, index) => (value ? toBan(targets[index] as string, readManual(value)) : []));
  }

  async *#around(blocks: readonly Block[], lists: readonly LoadedList[]): AsyncGenerator<Ban> {
    for (const block of blocks) {
      for (const { target, ...ban } of await this.bans.manual.covering(block)) yield toBan(target, ban);
      for (const list of lists) {
        const entry = list.blocks.covering(block);
        if (entry) yield listedBan(list.head, entry);
      }
      const automatic = await this.#automatic([block]);
      if (automatic) yield automatic;
    }
  }

  async *#within(blocks: readonly Block[], lists: readonly LoadedList[]): AsyncGenerator<Ban> {
    for await (const found of bansInside(this.bans.manual.records, blocks)) {
      for (const { key, value } of found) yield toBan(key, readManual(value));
    }
    for await (const found of bansInside(this.bans.automatic.records, blocks)) {
      for (const { key, value } of found) yield toBan(key, longest(readAutomatic(value)));
    }
    for (const list of lists) {
      for (const block of blocks) {
        for (const entry of list.blocks.within(block)) yield listedBan(list.head, entry);
      }
    }
  }

  async #manual(blocks: readonly Block[]): Promise<Ban | undefined> {
    const found = (await Promise.all(blocks.map((block) => this.bans.manual.covering(block)))).flat();
    return found.length > 0 ? toBan(longest(found).target, longest(found)) : undefined;
  }

  async #listed(block: Block): Promise<Ban | undefined> {
    const { allows, settings } = await this.activeRules.settled();
    if (allows(new RequestFacts(block.first, settings.ipv6Prefix)) === YES) return undefined;
    for (const { head, blocks } of await this.bans.lists.refresh()) {
      const entry = spellingsOf(block)
        .map((one) => blocks.covering(one))
        .find(Boolean);
      if (entry) return listedBan(head, entry);
    }
    return undefined;
  }

  async #automatic(blocks: readonly Block[]): Promise<Ban | undefined> {
    const { ipv6Prefix } = (await this.activeRules.settled()).settings;
    for (const block of blocks) {
      const client = clientKey(block.first, ipv6Prefix);
      if (!covers(parseRange(client)[0] as Block, block)) continue;
      const held = readAutomatic(await this.bans.automatic.records.get(client)).filter(
        ({ until }) => until > this.now(),
      );
      if (held.length > 0) return toBan(client, longest(held));
    }
    return undefined;
  }
}

function listedBan(head: ListHead, entry: Block): Ban {
  const { name, size: _size, ...rest } = toNamedList(head);
  return { target: formatBlock(entry), automatic: false, list: name, ...rest };
}

/** The stored bans that lie within `ranges`, a page at a time. It asks the store, so it needs no bans to be loaded. */
export async function* bansInside(
  records: BanRecords,
  ranges: readonly Block[],
): AsyncGenerator<{ key: string; value: string }[]> {
  for (const range of ranges.filter(({ first, prefix }) => prefix < bitsOf(first))) {
    const search = commonStart(range);
    for await (const items of allPages((cursor) => records.scan({ search, cursor, limit: 500 }))) {
      yield items.filter(({ key }) => !key.startsWith(SESSION) && covers(range, parseRange(key)[0] as Block));
    }
  }
}

/** Text with which every address of the block begins, so that the store can leave out most other bans. */
function commonStart({ first, prefix }: Block): string | undefined {
  const written = formatIp(first);
  if (typeof first === 'number') return written.split('.', prefix >> 3).join('.') || undefined;
  return (prefix >= 16 && /^[1-9a-f]\w*:/.exec(written)?.[0]) || undefined;
}

/** Whether the listing has got to the automatic bans, and the store's cursor in them or in the manual ones. */
type Position = [automatic: boolean, cursor: string | null];

function isPosition(value: unknown): value is Position {
  return Array.isArray(value) && typeof value[0] === 'boolean' && (value[1] === null || typeof value[1] === 'string');
}

type Query = { search?: string; automatic?: boolean } & Paging;

function checkQuery(query: Query): void {
  checkKeys('list', query, ['search', 'automatic', 'cursor', 'limit']);
  checkBoolean('list: automatic', query.automatic ?? false);
  for (const name of ['search', 'cursor'] as const) {
    if (typeof (query[name] ?? '') !== 'string') throw badOption(`list: ${name}`, 'text', query[name]);
  }
}

/** Manual bans, then automatic ones, straight from the store. */
export async function listBans(bans: Bans, query: Query): Promise<Page<Ban>> {
  asInput(() => checkQuery(query));
  const limit = pageSize(query);
  const search = query.search?.trim().toLowerCase().toWellFormed() || undefined;
  const items: Ban[] = [];
  let [automatic, cursor]: Position = query.cursor
    ? unpackCursor(query.cursor, isPosition)
    : [query.automatic ?? false, null];
  for (;;) {
    const { records } = automatic ? bans.automatic : bans.manual;
    const found = await records.scan({ search, cursor: cursor ?? undefined, limit: limit - items.length });
    for (const { key, value } of found.items) {
      items.push(toBan(key, automatic ? longest(readAutomatic(value)) : readManual(value)));
    }
    if (found.next !== undefined) return page(items, packCursor([automatic, found.next]));
    if (automatic || query.automatic === false) return page(items, undefined);
    [automatic, cursor] = [true, null];
    if (items.length >= limit) return page(items, packCursor([automatic, cursor]));
  }
}

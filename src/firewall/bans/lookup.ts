import { parseIp } from '../../address/ip.js';
import { type Block, blockOf, covers, formatBlock, parseRange, spellingsOf } from '../../address/range.js';
import { badInput } from '../../errors.js';
import { asInput, badOption, checkBoolean, checkKeys, show } from '../../options/check.js';
import { type Page, type Paging, packCursor, page, pageSize, unpackCursor } from '../../options/paging.js';
import { toNamedList } from '../lists/named-lists.js';
import { clientKey, RequestFacts } from '../request/facts.js';
import type { ActiveRules } from '../rules/active-rules.js';
import { YES } from '../rules/conditions.js';
import type { Ban, BanStatus } from '../types.js';
import type { Bans } from './bans.js';
import { longest, readAutomatic, readManual, toBan } from './records.js';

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
      if (!entry) continue;
      const { name, size: _size, ...rest } = toNamedList(head);
      return { target: formatBlock(entry), automatic: false, list: name, ...rest };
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

/** Whether the listing has got to the automatic bans, and the store's cursor in them or in the manual ones. */
type Position = [automatic: boolean, cursor: string | null];

function isPosition(value: unknown): value is Position {
  return Array.isArray(value) && typeof value[0] === 'boolean' && (value[1] === null || typeof value[1] === 'string');
}

type Query = { search?: string; automatic?: boolean } & Paging;

/** A cursor for the first page. */
export function startOfBans({ automatic = false }: Query): string {
  return packCursor([automatic, null] satisfies Position);
}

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

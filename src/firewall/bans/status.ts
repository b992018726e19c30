import { parseIp } from '../../address/ip.js';
import { spellingsOf } from '../../address/nat64.js';
import { type Block, blockOf, covers, formatBlock, parseRange } from '../../address/range.js';
import { badInput } from '../../errors.js';
import { show } from '../../options/check.js';
import { toNamedList } from '../lists/format.js';
import { clientKey, RequestFacts } from '../request/facts.js';
import type { ActiveRules } from '../rules/active-rules.js';
import { YES } from '../rules/conditions/compile.js';
import type { Ban, BanStatus } from '../types.js';
import type { Bans } from './bans.js';
import { longest, readAutomatic, toBan } from './format.js';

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

import { bitsOf } from '../../address/ip.js';
import { asClient, type Block, formatBlock, parseRange, spellingsOf } from '../../address/range.js';
import { asInput, checkBoolean, checkKeys } from '../../options/check.js';
import { type Duration, parseDuration } from '../../options/duration.js';
import { checkNote, type Note } from '../../sync/audit-log.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { LimitEnforcer } from '../counting/limit-enforcer.js';
import { clientKey, SESSION } from '../request/facts.js';
import type { Refusals } from '../request/refusals.js';
import type { ActiveRules } from '../rules/active-rules.js';
import type { FirewallEmitter } from '../types.js';
import type { Bans } from './bans.js';
import { bansInside } from './lookup.js';
import { type ManualBan, toBan } from './records.js';

/**
 * What an administrator does to single bans. It works from the store, whether or not the bans have loaded. A change
 * is audited before it is announced: a failed announcement rejects, though it is sent again later.
 */
export class BanOperations {
  constructor(
    private readonly link: StoreLink,
    private readonly events: FirewallEmitter,
    private readonly bans: Bans,
    private readonly activeRules: ActiveRules,
    private readonly enforcer: LimitEnforcer,
    private readonly refusals: Refusals,
  ) {}

  async ban(range: string, options: BanOptions = {}): Promise<void> {
    const blocks = parseRange(range).map(asClient);
    const made = readBanOptions('ban', options, this.link.now());
    await this.bans.change(async () => {
      await this.bans.manual.add(blocks, made);
      this.link.totals.count('bans', made.since);
      for (const block of blocks) this.events.emit('banned', toBan(formatBlock(block), made));
      await this.link.audit.write({ ...made, action: 'ban', target: nameOf(range, blocks) });
    });
  }

  /** Gives how many bans it lifted. */
  async unban(target: string, options: Note & { inside?: boolean } = {}): Promise<number> {
    const session = typeof target === 'string' && new RegExp(`^${SESSION}[\\da-f]{32}$`).test(target);
    const blocks = session ? [] : parseRange(target).flatMap(spellingsOf);
    const note = asInput(() => {
      checkKeys('unban', options, ['by', 'reason', 'inside']);
      checkBoolean('unban: inside', options.inside ?? false);
      return checkNote(options);
    });
    const { byId, settings } = await this.activeRules.settled();
    const clients = new Set(session ? [target] : blocks.map((block) => clientIn(block, settings.ipv6Prefix)));
    return this.bans.change(async () => {
      let own = 0;
      for (const client of clients) if (await this.#liftAutomatic(client, byId.keys())) own++;
      for (const block of blocks) if (await this.bans.manual.records.remove(formatBlock(block))) own++;
      const inside = options.inside ? await this.#liftInside(blocks, [...byId.keys()]) : 0;
      if (own + inside === 0) return 0;
      const name = session ? target : nameOf(target, parseRange(target).map(asClient));
      this.events.emit('unbanned', { target: name, ...note });
      await this.link.audit.write({
        ...note,
        action: 'unban',
        target: inside > 0 ? `${name} and ${inside} within it` : name,
      });
      return own + inside;
    });
  }

  /** How many manual and automatic bans lie within the range. */
  async countInside(range: string): Promise<number> {
    let count = 0;
    for (const { records } of [this.bans.manual, this.bans.automatic]) {
      for await (const found of bansInside(records, parseRange(range))) count += found.length;
    }
    return count;
  }

  async #liftInside(blocks: readonly Block[], ruleIds: readonly string[]): Promise<number> {
    const { manual, automatic } = this.bans;
    let count = 0;
    for await (const found of bansInside(manual.records, blocks)) {
      await manual.records.removeFound(found);
      count += found.length;
    }
    for await (const found of bansInside(automatic.records, blocks)) {
      for (const { key } of found) if (await this.#liftAutomatic(key, ruleIds)) count++;
    }
    return count;
  }

  async #liftAutomatic(client: string, ruleIds: Iterable<string>): Promise<boolean> {
    // Counts first: in the other order, the client's next request would ban it again.
    await this.enforcer.clearCounts(client, ruleIds);
    const removed = await this.bans.automatic.remove(client);
    await this.enforcer.clearCounts(client, new Set(removed.map(({ rule }) => rule)));
    this.refusals.forget(client);
    return removed.some(({ until }) => until > this.link.now());
  }
}

function nameOf(written: string, blocks: readonly Block[]): string {
  return blocks.length === 1 ? formatBlock(blocks[0] as Block) : written.replace(/\s/g, '').toLowerCase();
}

/** What rules file a block under. For a single IPv6 address, that is its whole prefix. */
function clientIn(block: Block, ipv6Prefix: number): string {
  return block.prefix === bitsOf(block.first) ? clientKey(block.first, ipv6Prefix) : formatBlock(block);
}

export type BanOptions = Note & { for?: Duration; force?: boolean; dryRun?: boolean; column?: string | number };

/** The ban that an administrator asks for. `others` are the operation's own options. Throws `BAD_INPUT`. */
export function readBanOptions(operation: string, options: BanOptions, now: number, others: string[] = []): ManualBan {
  return asInput(() => {
    // A misspelt "for" would ban for good.
    checkKeys(operation, options, ['for', 'by', 'reason', ...others]);
    for (const flag of ['force', 'dryRun'] as const) checkBoolean(`${operation}: ${flag}`, options[flag] ?? false);
    const length = parseDuration('"for"', options.for ?? 'forever', { forever: true });
    return { ...checkNote(options), since: now, until: now + length };
  });
}

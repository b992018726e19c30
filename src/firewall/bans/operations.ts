import { bitsOf, parseIp } from '../../address/ip.js';
import { type Block, blockOf, formatBlock, parseRange } from '../../address/range.js';
import { badInput } from '../../errors.js';
import { asInput, checkKeys, show } from '../../options/check.js';
import { type Duration, parseDuration } from '../../options/duration.js';
import { checkNote, type Note } from '../../sync/audit-log.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { RuleCounters } from '../counting/rule-counters.js';
import { clientKey, SESSION } from '../request/facts.js';
import type { Replies } from '../request/replies.js';
import type { ActiveRules } from '../rules/active-rules.js';
import type { BanStatus, FirewallEmitter } from '../types.js';
import type { Bans } from './bans.js';
import { longest, type ManualBan, readAutomatic, toBan } from './format.js';

export type BanOptions = Note & { for?: Duration };

/**
 * What an administrator does to single bans. It works from the store, whether or not the bans have loaded. A change
 * is audited before it is announced: a failed announcement opens the breaker, and is sent again later.
 */
export class BanOperations {
  constructor(
    private readonly link: StoreLink,
    private readonly events: FirewallEmitter,
    private readonly bans: Bans,
    private readonly activeRules: ActiveRules,
    private readonly counters: RuleCounters,
    private readonly replies: Replies,
  ) {}

  async ban(range: string, options: BanOptions = {}): Promise<void> {
    const blocks = parseRange(range);
    const made = readBanOptions('ban', options, this.link.now());
    await this.bans.change(async () => {
      await this.bans.manual.add(blocks, made);
      this.link.totals.count('bans', made.since);
      for (const block of blocks) this.events.emit('banned', toBan(formatBlock(block), made));
      await this.link.audit.write({ ...made, action: 'ban', target: nameOf(range, blocks) });
    });
  }

  /** Gives whether there was a ban to lift. */
  async unban(target: string, note: Note = {}): Promise<boolean> {
    const session = typeof target === 'string' && new RegExp(`^${SESSION}[\\da-f]{32}$`).test(target);
    const blocks = session ? [] : parseRange(target);
    const checked = asInput(() => {
      checkKeys('unban', note, ['by', 'reason']);
      return checkNote(note);
    });
    const { byId, settings } = await this.activeRules.settled();
    const clients = new Set(session ? [target] : blocks.map((block) => clientIn(block, settings.ipv6Prefix)));
    return this.bans.change(async () => {
      let lifted = false;
      for (const client of clients) if (await this.#liftAutomatic(client, byId.keys())) lifted = true;
      for (const block of blocks) if (await this.bans.manual.records.remove(formatBlock(block))) lifted = true;
      if (!lifted) return false;
      const name = session ? target : nameOf(target, blocks);
      this.events.emit('unbanned', { target: name, ...checked });
      await this.link.audit.write({ ...checked, action: 'unban', target: name });
      return true;
    });
  }

  async status(address: string): Promise<BanStatus> {
    const ip = typeof address === 'string' ? parseIp(address) : undefined;
    if (ip === undefined) throw badInput(`${show(address)} is not an IP address.`);
    return this.statusOfBlock(blockOf(ip));
  }

  /** Of the bans that cover the whole of `block`, the one that holds. */
  async statusOfBlock(block: Block): Promise<BanStatus> {
    const client = clientKey(block.first, (await this.activeRules.settled()).settings.ipv6Prefix);
    const covers = parseRange(client).some(({ prefix }) => prefix <= block.prefix);
    const record = covers ? await this.bans.automatic.records.get(client) : undefined;
    const automatic = readAutomatic(record).filter(({ until }) => until > this.link.now());
    const manual = await this.bans.manual.covering(block);
    if (manual.length > 0) return { banned: true, ...toBan(longest(manual).target, longest(manual)) };
    return automatic.length > 0 ? { banned: true, ...toBan(client, longest(automatic)) } : { banned: false };
  }

  async #liftAutomatic(client: string, ruleIds: Iterable<string>): Promise<boolean> {
    // Counts first: in the other order, the client's next request would ban it again.
    await this.counters.clear(client, ruleIds);
    const removed = await this.bans.automatic.remove(client);
    await this.counters.clear(client, new Set(removed.map(({ rule }) => rule)));
    this.replies.refusals.delete(client);
    return removed.some(({ until }) => until > this.link.now());
  }
}

export function readBanOptions(operation: string, options: BanOptions, now: number): ManualBan {
  return asInput(() => {
    // A misspelt "for" would ban for good.
    checkKeys(operation, options, ['for', 'by', 'reason']);
    const length = parseDuration('"for"', options.for ?? 'forever', { forever: true });
    return { ...checkNote(options), since: now, until: now + length };
  });
}

function nameOf(written: string, blocks: readonly Block[]): string {
  return blocks.length === 1 ? formatBlock(blocks[0] as Block) : written.replace(/\s/g, '').toLowerCase();
}

/** What rules file a block under. For a single IPv6 address, that is its whole prefix. */
function clientIn(block: Block, ipv6Prefix: number): string {
  return block.prefix === bitsOf(block.first) ? clientKey(block.first, ipv6Prefix) : formatBlock(block);
}

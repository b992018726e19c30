import { parseIp } from '../../address/ip.js';
import { LocalCounters } from '../../sync/local-counters.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { Bans } from '../bans/bans.js';
import type { RuleBan } from '../bans/records.js';
import { clientOf } from '../request/decide.js';
import type { RequestFacts } from '../request/facts.js';
import type { Rule } from '../rules/active-rules.js';
import type { FirewallEmitter } from '../types.js';
import { OutcomeWatcher } from './outcome-watcher.js';
import type { TrafficStats } from './traffic-stats.js';

/** Counts requests and their outcomes under rules, and bans the clients that go past a limit. */
export class LimitEnforcer {
  /** By address: outcomes that are still on their way to the store. The client's next request waits for them. */
  readonly settling = new Map<string, Promise<unknown>>();
  /** The counts without a store, and while it is down. */
  readonly #local = new LocalCounters(1_000_000);
  readonly #space: string;

  constructor(
    private readonly link: StoreLink,
    private readonly events: FirewallEmitter,
    private readonly bans: Bans,
    private readonly traffic: TrafficStats,
    private readonly countsInStore: boolean,
  ) {
    this.#space = link.space('counts');
  }

  /** Counts a request under the rules that match it. A promise, of the bans that this earns, only if there may be any. */
  countRequest(
    facts: RequestFacts,
    matching: readonly Rule[],
    failureStatuses: readonly number[],
    now: number,
  ): Promise<RuleBan[]> | undefined {
    const watcher = OutcomeWatcher.of(this, facts, failureStatuses);
    const rules = watcher.admit(matching);
    const pending: Promise<RuleBan | undefined>[] = [];
    const later: Rule[] = [];
    for (const rule of rules) {
      if (rule.count !== 'requests') later.push(rule);
      const ban = rule.count === 'requests' && this.#count(facts, rule, now);
      if (ban) pending.push(ban);
    }
    if (later.length < rules.length) this.rank(watcher, now);
    if (later.length > 0) watcher.awaitOutcome(later);
    if (pending.length === 0) return undefined;
    return Promise.all(pending).then((results) => {
      const bans = results.filter((ban) => ban !== undefined);
      if (bans.length > 0) watcher.cancel();
      return bans;
    });
  }

  /** Gives the ban that the client now has under this rule, if it went past the limit. A promise only if needed. */
  #count(facts: RequestFacts, rule: Rule, now: number): Promise<RuleBan | undefined> | undefined {
    rule.stats.hits++;
    const client = clientOf(facts, rule);
    // An IPv4 address takes less memory as a number, and there may be a million of them.
    const key = rule.by === 'ip' && typeof facts.ip === 'number' ? facts.ip : client;
    const countLocally = (): number => this.#local.add(rule.id, key, rule.within, now);
    if (!this.countsInStore) return this.#banIfOver(client, rule, countLocally(), now);
    this.link.pruner.runIfDue(now);
    return this.link
      .call((store) => store.increment(this.#space, `${client} ${rule.id}`, rule.within, now))
      .then(({ count }) => count, countLocally)
      .then((count) => this.#banIfOver(client, rule, count, now));
  }

  /** For what has happened already, so that there is nothing left to refuse. */
  countOutcome(facts: RequestFacts, rules: readonly Rule[]): void {
    if (rules.length === 0 || this.link.closed) return;
    const now = this.link.now();
    const settled = Promise.allSettled(rules.map((rule) => this.#count(facts, rule, now))).then(() => {
      if (this.settling.get(facts.key) === settled) this.settling.delete(facts.key);
    });
    this.settling.set(facts.key, settled);
    this.link.background.add(settled);
  }

  async clearCounts(client: string, ruleIds: Iterable<string>): Promise<void> {
    const ip = parseIp(client);
    const clear = async (id: string): Promise<void> => {
      await this.link.call((store) => store.resetCount(this.#space, `${client} ${id}`));
      this.#local.clear(id, typeof ip === 'number' ? ip : client);
    };
    await Promise.all([...ruleIds].map(clear));
  }

  /** Adds a request, once, to the busiest clients and paths of what rules counted. */
  rank(watcher: OutcomeWatcher, now = this.link.now()): void {
    if (!watcher.ranked) this.traffic.counted.add(watcher.facts, now);
    watcher.ranked = true;
  }

  #banIfOver(client: string, rule: Rule, count: number, now: number): Promise<RuleBan> | undefined {
    if (count <= rule.limit || (rule.dryRun && count > rule.limit + 1)) return undefined;
    if (rule.dryRun) {
      rule.stats.bans++;
      this.events.emit('wouldBan', { target: client, rule: rule.id });
      return undefined;
    }
    return this.bans.automatic.ban(client, rule, now).then(({ ban, fresh }) => {
      if (fresh) rule.stats.bans++;
      return ban;
    });
  }
}

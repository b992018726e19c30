import type { Bans } from './bans/index.js';
import type { RuleBan } from './bans/records.js';
import type { Context } from './context.js';
import type { Counts } from './counts.js';
import { clientOf } from './decide.js';
import type { Rule } from './rulebook.js';
import type { Traffic } from './traffic.js';
import type { Visit } from './visit.js';
import type { Watch } from './watch.js';

/** Counts requests and their outcomes under rules, and bans the clients that go past a limit. */
export class Offences {
  /** By address: outcomes that are still on their way to the store. The client's next request waits for them. */
  readonly settling = new Map<string, Promise<unknown>>();

  constructor(
    private readonly context: Context,
    private readonly counts: Counts,
    private readonly bans: Bans,
    private readonly traffic: Traffic,
  ) {}

  /** Gives the ban that the client now has under this rule, if it went past the limit. A promise only if needed. */
  count(visit: Visit, rule: Rule, now: number): Promise<RuleBan | undefined> | undefined {
    rule.stats.hits++;
    const count = this.counts.add(visit, rule, now);
    if (typeof count !== 'number') return count.then((late) => this.#weigh(visit, rule, late, now));
    return this.#weigh(visit, rule, count, now);
  }

  /** For what has happened already, so that there is nothing left to refuse. */
  countOutcome(visit: Visit, rules: readonly Rule[]): void {
    if (rules.length === 0 || this.context.link.closed) return;
    const now = this.context.now();
    const settled = Promise.allSettled(rules.map((rule) => this.count(visit, rule, now))).then(() => {
      if (this.settling.get(visit.key) === settled) this.settling.delete(visit.key);
    });
    this.settling.set(visit.key, settled);
    this.context.link.background.add(settled);
  }

  /** Adds a request, once, to the busiest clients and paths of what rules counted. */
  rank(watch: Watch, now = this.context.now()): void {
    if (!watch.ranked) this.traffic.counted.add(watch.visit, now);
    watch.ranked = true;
  }

  #weigh(visit: Visit, rule: Rule, count: number, now: number): Promise<RuleBan> | undefined {
    if (count <= rule.limit || (rule.dryRun && count > rule.limit + 1)) return undefined;
    const client = clientOf(visit, rule);
    if (rule.dryRun) {
      rule.stats.bans++;
      this.context.events.emit('wouldBan', { target: client, rule: rule.id });
      return undefined;
    }
    return this.bans.automatic.offend(client, rule, now).then(({ ban, fresh }) => {
      if (fresh) rule.stats.bans++;
      return ban;
    });
  }
}

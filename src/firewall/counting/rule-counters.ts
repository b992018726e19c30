import { parseIp } from '../../address/ip.js';
import type { StoreLink } from '../../sync/store-link.js';
import { clientOf } from '../request/decide.js';
import type { RequestFacts } from '../request/facts.js';
import type { Rule } from '../rules/active-rules.js';
import { LocalCounters } from './local-counters.js';

/** How often each client has met each rule: in the user's store, or in this process without one and while it is down. */
export class RuleCounters {
  readonly #space: string;
  readonly #local = new LocalCounters(1_000_000);

  constructor(
    private readonly link: StoreLink,
    private readonly inStore: boolean,
  ) {
    this.#space = link.space('counts');
  }

  /** Gives the count with this one. The promise does not reject. */
  add(facts: RequestFacts, rule: Rule, at: number): number | Promise<number> {
    if (!this.inStore) return this.#addLocally(facts, rule, at);
    const key = `${clientOf(facts, rule)} ${rule.id}`;
    this.link.pruner.runIfDue(at);
    return this.link
      .call((store) => store.increment(this.#space, key, rule.within, at))
      .then(
        ({ count }) => count,
        () => this.#addLocally(facts, rule, at),
      );
  }

  async clear(client: string, ruleIds: Iterable<string>): Promise<void> {
    const ip = parseIp(client);
    await Promise.all(
      [...ruleIds].map(async (id) => {
        await this.link.call((store) => store.resetCount(this.#space, `${client} ${id}`));
        this.#local.clear(id, typeof ip === 'number' ? ip : client);
      }),
    );
  }

  #addLocally(facts: RequestFacts, rule: Rule, at: number): number {
    const client = rule.by === 'ip' && typeof facts.ip === 'number' ? facts.ip : clientOf(facts, rule);
    return this.#local.add(rule.id, client, rule.within, at);
  }
}

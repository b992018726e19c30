import { parseIp } from '../address/ip.js';
import type { Context } from './context.js';
import { clientOf } from './decide.js';
import { OwnCounts } from './own-counts.js';
import type { Rule } from './rulebook.js';
import type { Visit } from './visit.js';

/** How often each client has met each rule: in the user's store, or in this process without one and while it is down. */
export class Counts {
  readonly #space: string;
  readonly #own = new OwnCounts(1_000_000);

  constructor(
    private readonly context: Context,
    private readonly inStore: boolean,
  ) {
    this.#space = context.link.space('counts');
  }

  /** Gives the count with this one. The promise does not reject. */
  add(visit: Visit, rule: Rule, at: number): number | Promise<number> {
    if (!this.inStore) return this.#addHere(visit, rule, at);
    const key = `${clientOf(visit, rule)} ${rule.id}`;
    this.context.link.pruner.runIfDue(at);
    return this.context.link
      .call((store) => store.increment(this.#space, key, rule.within, at))
      .then(
        ({ count }) => count,
        () => this.#addHere(visit, rule, at),
      );
  }

  async clear(client: string, ruleIds: Iterable<string>): Promise<void> {
    const ip = parseIp(client);
    await Promise.all(
      [...ruleIds].map(async (id) => {
        await this.context.link.call((store) => store.resetCount(this.#space, `${client} ${id}`));
        this.#own.clear(id, typeof ip === 'number' ? ip : client);
      }),
    );
  }

  #addHere(visit: Visit, rule: Rule, at: number): number {
    const client = rule.by === 'ip' && typeof visit.ip === 'number' ? visit.ip : clientOf(visit, rule);
    return this.#own.add(rule.id, client, rule.within, at);
  }
}

import { SECOND } from '../../options/duration.js';
import { memoryStore } from '../../stores/memory/index.js';
import { CircuitBreaker } from '../../sync/circuit-breaker.js';
import { HourlyTotals } from '../../sync/hourly-totals.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { RequestFacts } from '../request/facts.js';
import type { FirewallStats } from '../types.js';

const EXACT_A_SECOND = 1000;
const THEN_ONE_IN = 37;

/** Feeds the rankings of an `HourlyTotals`. In a flood it takes a sample, which finds the busiest just as well. */
class RankingSampler {
  #second = 0;
  #seen = 0;

  constructor(readonly activity: HourlyTotals) {}

  add(facts: RequestFacts, now: number): void {
    if (Math.abs(now - this.#second) >= SECOND) {
      this.#second = now;
      this.#seen = 0;
    }
    if (++this.#seen > EXACT_A_SECOND && this.#seen % THEN_ONE_IN !== 0) return;
    if (facts.key) this.activity.rank('clients', facts.key, now);
    if (facts.req) this.activity.rank('paths', facts.path, now);
  }
}

/** Totals and rankings of requests, in bounded memory. */
export class TrafficStats {
  requests = 0;
  refused = 0;
  /** Every request. It stays in this process, since one that matches no rule must cost the store nothing. */
  readonly all: RankingSampler;
  /** What rules counted, summed over all processes for the console. */
  readonly counted: RankingSampler;

  constructor(private readonly link: StoreLink) {
    const breaker = new CircuitBreaker(memoryStore({ maxEntries: 25 }), { now: link.now, onError: () => {} });
    this.all = new RankingSampler(new HourlyTotals(breaker, 'traffic'));
    this.counted = new RankingSampler(link.totals);
  }

  async busiest(): Promise<Pick<FirewallStats, 'clients' | 'paths'>> {
    const { clients = [], paths = [] } = (await this.all.activity.report(this.link.now())).tops;
    return {
      clients: clients.map(({ item, count }) => ({ client: item, count })),
      paths: paths.map(({ item, count }) => ({ path: item, count })),
    };
  }
}

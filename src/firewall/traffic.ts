import { SECOND } from '../options/duration.js';
import { memoryStore } from '../stores/memory/index.js';
import { CircuitBreaker } from '../sync/circuit-breaker.js';
import { HourlyTotals } from '../sync/hourly-totals.js';
import type { Context } from './context.js';
import type { FirewallStats } from './types.js';
import type { Visit } from './visit.js';

const EXACT_A_SECOND = 1000;
const THEN_ONE_IN = 37;

/** Feeds the rankings of an `HourlyTotals`. In a flood it takes a sample, which finds the busiest just as well. */
class Ranker {
  #second = 0;
  #seen = 0;

  constructor(readonly activity: HourlyTotals) {}

  add(visit: Visit, now: number): void {
    if (Math.abs(now - this.#second) >= SECOND) {
      this.#second = now;
      this.#seen = 0;
    }
    if (++this.#seen > EXACT_A_SECOND && this.#seen % THEN_ONE_IN !== 0) return;
    if (visit.key) this.activity.rank('clients', visit.key, now);
    if (visit.req) this.activity.rank('paths', visit.path, now);
  }
}

/** Totals and rankings of requests, in bounded memory. */
export class Traffic {
  requests = 0;
  refused = 0;
  /** Every request. It stays in this process, since one that matches no rule must cost the store nothing. */
  readonly all: Ranker;
  /** What rules counted, summed over all processes for the console. */
  readonly counted: Ranker;

  constructor(private readonly context: Context) {
    const breaker = new CircuitBreaker(memoryStore({ maxEntries: 25 }), { now: context.now, onError: () => {} });
    this.all = new Ranker(new HourlyTotals(breaker, 'traffic'));
    this.counted = new Ranker(context.link.totals);
  }

  async busiest(): Promise<Pick<FirewallStats, 'clients' | 'paths'>> {
    const { clients = [], paths = [] } = (await this.all.activity.report(this.context.now())).tops;
    return {
      clients: clients.map(({ item, count }) => ({ client: item, count })),
      paths: paths.map(({ item, count }) => ({ path: item, count })),
    };
  }
}

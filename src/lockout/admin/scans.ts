import type { Page } from '../../options/paging.js';
import type { ScanQuery } from '../../stores/contract.js';
import type { Parts } from '../engine.js';

type Found = Page<{ key: string; value: string }>;

/** Milliseconds after which a search of the locks is taken to be walking all of them. */
const SLOW = 20;

/**
 * The store's scans for one page of a listing. A search that finds little walks the space for locks and again for
 * counters, so when the first is slow the second begins beside it.
 */
export class Scans {
  #counters: Promise<Found> | undefined;

  constructor(
    private readonly parts: Parts,
    private readonly wantsCounters: boolean,
  ) {}

  async page(query: ScanQuery): Promise<Found> {
    if (query.kind === 'counter' && query.cursor === undefined && this.#counters) {
      const found = await this.#counters;
      // The locks may have left less room than it was asked to fill.
      if (found.items.length <= query.limit) return found;
    }
    if (query.kind !== 'lock' || !query.search || !this.wantsCounters || this.#counters) return this.#scan(query);
    const timer = setTimeout(() => {
      this.#counters = this.#scan({ ...query, kind: 'counter', cursor: undefined });
      this.parts.context.link.background.add(this.#counters);
    }, SLOW);
    return this.#scan(query).finally(() => clearTimeout(timer));
  }

  #scan(query: ScanQuery): Promise<Found> {
    const { context, ledger } = this.parts;
    return context.link.call((store, now) => store.scan(ledger.space, query, now), 'listing');
  }
}

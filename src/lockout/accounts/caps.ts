import type { Emitter } from '../../events.js';
import { allPages } from '../../sync/all-pages.js';
import { textOf } from '../names.js';
import { type BudgetName, capOf, type LockRecord, noteCaps, SCOPE } from '../policy/record.js';
import type { LockRecords } from '../state/lock-records.js';
import type { LockoutEvents } from '../types.js';

const KEY = 'cap';

/** Reports accounts that no wrong answer capped: it was the merge after an outage, a higher `limit` or a lower `cap`. */
export class QuietCaps {
  #sweep: Promise<void> | undefined;

  constructor(
    private readonly events: Emitter<LockoutEvents>,
    private readonly records: LockRecords,
  ) {
    records.onCapped = (key, record, name) => this.#report(key, record, name);
  }

  /**
   * A record is judged anew whenever it is read. After a change of policy, this reads those that nobody asks about,
   * once for all processes, so that a listing finds them among the locks.
   */
  async sweep(): Promise<void> {
    if (!this.records.rules.cap) return;
    this.#sweep ??= this.#sweepIfChanged().catch(() => {
      this.#sweep = undefined;
    });
    await this.records.link.background.waitAtMost(1000, this.records.link.background.add(this.#sweep));
  }

  async #sweepIfChanged(): Promise<void> {
    const { records } = this;
    const { link, rules } = records;
    const space = link.space('policy');
    const value = JSON.stringify({ v: 1, cap: rules.cap, limit: rules.limit });
    const swept = await link.call((store, now) => store.get(space, KEY, now));
    if (swept === value) return;
    const scan = (cursor?: string) =>
      link.call((store, now) => store.scan(records.space, { kind: 'counter', cursor, limit: 1000 }, now), 'listing');
    for await (const items of allPages(scan)) {
      if (link.closed) return;
      for (const item of items) {
        const record = item.value.startsWith('[2,[') && records.open(item.value, link.now());
        if (record && noteCaps(record, rules)[0] !== record) await records.read(item.key, 'throw');
      }
      await new Promise(setImmediate);
    }
    await link.call((store, now) => store.swap(space, KEY, swept, { value, expiresAt: Infinity }, now));
  }

  #report(key: string, record: LockRecord, name: BudgetName): Promise<unknown> {
    const { link, rules } = this.records;
    const username = record.owner?.name ?? textOf(key);
    const scope = name?.slice(SCOPE.length);
    const total = capOf(name, rules);
    this.events.emit('capped', { username, scope, total });
    const reason = `${total} failed attempts in all${scope === undefined ? '' : ` (${scope})`}.`;
    return link.background.waitBriefly(link.audit.record({ action: 'cap', target: username, reason }, true));
  }
}

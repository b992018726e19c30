import { addressKey } from '../../address/key.js';
import { badInput } from '../../errors.js';
import { checkKeys, show } from '../../options/check.js';
import { type Page, type Paging, page } from '../../options/paging.js';
import { checkNote, type Note } from '../../sync/audit-log.js';
import { checkState, pageThrough } from '../accounts/page-through.js';
import type { AddressBudget } from '../budgets/address.js';
import { checkUsername } from '../names.js';
import { isEmpty, refill } from '../policy/budget.js';
import type { LockRecord } from '../policy/record.js';
import type { LockRecords } from '../state/lock-records.js';
import type { AddressStatus } from '../types.js';

export type AddressQuery = { state?: AddressStatus['state']; search?: string } & Paging;

const SOURCES = { any: ['lock', 'counter'], locked: ['lock'], open: ['counter'] } as const;

/** Lists and lifts the locks that `perAddress` made. */
export class AddressLocks {
  constructor(
    private readonly records: LockRecords,
    private readonly budget: AddressBudget | undefined,
  ) {}

  async list(query: AddressQuery = {}): Promise<Page<AddressStatus>> {
    checkKeys('listAddresses', query, ['state', 'search', 'cursor', 'limit']);
    const { link, space } = this.records;
    const text = checkUsername(query.search ?? '')
      .trim()
      .toWellFormed();
    const search = addressKey(text) ?? (text.toLowerCase() || undefined);
    return pageThrough(SOURCES[checkState(query.state, ['open', 'locked']) ?? 'any'], query, async (kind, paging) => {
      const { items, next } = await link.call(
        (store, now) => store.scan(space, { kind, search, ...paging }, now),
        'listing',
      );
      const statuses = items.map(({ key, value }) => this.#statusOf(key, this.records.open(value, link.now())));
      return page(
        statuses.filter(({ failures }) => failures > 0),
        next,
      );
    });
  }

  async isLocked(ip: string | undefined): Promise<boolean> {
    const key = this.budget?.keyOf(ip || undefined);
    return key !== undefined && (await this.records.read(key, 'throw')).lockedUntil !== undefined;
  }

  /** Gives whether there was anything to lift. */
  async unlock(ip: string, options: Note = {}): Promise<boolean> {
    checkKeys('unlockAddress', options, ['by', 'reason']);
    const note = checkNote(options);
    // As a listing shows it, too: an IPv6 client is a /56, and all that is no address is one key.
    const key = ip === 'invalid' ? ip : typeof ip === 'string' && addressKey(ip.replace(/(?<=:.*)\/56\s*$/, ''));
    if (!key) throw badInput(`${show(ip)} is not one IP address. Write it like 192.0.2.1 or 2001:db8::1.`);
    const report = (): Promise<void> =>
      this.records.link.audit.record({ action: 'unlock-address', target: key, ...note });
    const { decision } = await this.records.update(
      key,
      (record) => (isEmpty(record) ? [record, false] : [refill(record), true]),
      { onOutage: 'throw', wasApplied: isEmpty, onLateSuccess: report },
    );
    this.budget?.remember(key, undefined);
    if (decision) await report();
    return decision;
  }

  #statusOf(address: string, { failures: { length: failures }, lockedUntil }: LockRecord): AddressStatus {
    return lockedUntil === undefined
      ? { address, state: 'open', failures, remaining: Math.max(1, this.records.rules.limit - failures) }
      : { address, state: 'locked', failures, remaining: 0, until: new Date(lockedUntil) };
  }
}

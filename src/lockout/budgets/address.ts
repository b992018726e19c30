import { addressKey } from '../../address/key.js';
import { badInput } from '../../errors.js';
import { checkKeys, show } from '../../options/check.js';
import { type Page, type Paging, page } from '../../options/paging.js';
import { RecencyMap } from '../../stores/memory/recency.js';
import { checkNote, type Note } from '../../sync/audit-log.js';
import { checkState, pageThrough } from '../accounts/listing.js';
import { addressOf, type ParsedAttempt } from '../attempt/parse.js';
import { checkUsername } from '../names.js';
import { isEmpty, refill } from '../policy/budget.js';
import type { LockRecord } from '../policy/record.js';
import { type Claim, type Refusal, reserve } from '../policy/reserve.js';
import { type Answer, VOID } from '../policy/settle.js';
import type { AddressRules, Settings } from '../settings.js';
import type { LockRecords } from '../state/lock-records.js';
import type { AddressStatus } from '../types.js';
import { AttemptQueues } from './queue.js';
import {
  type Budget,
  type Denial,
  type Effect,
  isRecent,
  type Meanwhile,
  MOST_CACHED,
  type Proof,
  type Slot,
} from './table.js';

type CachedLock = { refusal: Refusal & { until: number }; readAt: number; reading?: Promise<Refusal | undefined> };

/** `perAddress`: one budget for a client address over all names, which no login refills. */
export class AddressBudget implements Budget {
  readonly spansNames = true;
  readonly #queues: AttemptQueues;
  readonly #locks = new RecencyMap<CachedLock>();

  constructor(
    private readonly settings: Settings,
    private readonly records: LockRecords,
    private readonly rules: AddressRules,
  ) {
    this.#queues = new AttemptQueues(settings, rules.limit);
  }

  /** The key of the budget that this address draws on, if any. */
  keyOf(ip: string | undefined): string | undefined {
    return this.rules.isExempt(ip) ? undefined : addressOf(ip);
  }

  appliesTo({ ip }: ParsedAttempt): boolean {
    return this.keyOf(ip) !== undefined;
  }

  known({ ip }: ParsedAttempt, now: number): Refusal | undefined {
    const lock = this.#locks.get(this.keyOf(ip) ?? '');
    return lock && lock.refusal.until > now && isRecent(lock.readAt, now) ? lock.refusal : undefined;
  }

  recheck({ ip }: ParsedAttempt): Promise<Refusal | undefined> | undefined {
    const address = this.keyOf(ip) as string;
    const lock = this.#locks.get(address);
    const now = this.settings.now();
    if (!lock || lock.refusal.until <= now) return undefined;
    if (isRecent(lock.readAt, now)) return Promise.resolve(lock.refusal);
    lock.reading ??= this.records
      .read(address)
      .then(({ lockedUntil }) => this.remember(address, lockedUntil))
      .finally(() => {
        lock.reading = undefined;
      });
    return lock.reading;
  }

  reserve({ ip, arrivedAt }: ParsedAttempt, meanwhile: Meanwhile): Promise<Slot | Denial | Proof> {
    const { records, settings, rules } = this;
    const address = this.keyOf(ip) as string;
    return this.#queues.reserve(address, arrivedAt, async () => {
      const early = meanwhile.refusal() ?? meanwhile.proof();
      if (early) return early;
      // The slot is held while the attempt waits for the name's slot, and then through its check.
      const claim: Claim = { lease: { id: records.ids.next(), until: settings.now() + 2 * settings.attemptTimeout } };
      const { record, decision } = await records.update(address, (record, now) => reserve(record, claim, rules, now));
      const refusal = this.remember(address, record.lockedUntil);
      if (decision !== 'reserved') return refusal ?? decision;
      return { is: 'reserved', settle: (answer, soFar) => this.#settle(address, claim, answer, soFar) };
    });
  }

  /** Notes when the address's lock ends, or that it has none. Gives the refusal that this means. */
  remember(address: string, until: number | undefined): Refusal | undefined {
    if (until === undefined) return void this.#locks.delete(address);
    const refusal = { is: 'refused', reason: 'address', until } as const;
    this.#locks.set(address, { refusal, readAt: this.settings.now() });
    this.#locks.trim(MOST_CACHED);
    return refusal;
  }

  /** Only an answer that the name counted goes into the address's count. */
  async #settle(address: string, claim: Claim, answer: Answer, soFar: Effect): Promise<Effect> {
    const counts = soFar.verdict.is === 'counted' && answer.is === 'wrong';
    const ownAnswer: Answer = counts ? { is: 'wrong', from: '', at: answer.at } : VOID;
    const { record, decision } = await this.records.settle(address, claim, ownAnswer);
    this.remember(address, record.lockedUntil);
    const until = decision.is === 'counted' ? decision.lockedUntil : undefined;
    return until ? { ...soFar, addressLock: { address, until } } : soFar;
  }
}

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

  /** `key` is an address as a listing shows it. */
  async status(key: string): Promise<AddressStatus> {
    return this.#statusOf(key, await this.records.read(key, 'throw'));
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

import { randomBytes } from 'node:crypto';
import type { Emitter } from '../../events.js';
import { checkKeys } from '../../options/check.js';
import type { Store } from '../../stores/contract.js';
import { checkNote, type Note } from '../../sync/audit-log.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { ParsedAttempt } from '../attempt/parse.js';
import type { BudgetRules } from '../policy/budget.js';
import type { Refusal } from '../policy/reserve.js';
import type { Answer } from '../policy/settle.js';
import {
  addSiteFailure,
  join,
  lockIfSpent,
  lockSite,
  NEW_SITE,
  type SiteRecord,
  siteAsOf,
  siteExpiry,
  siteFailures,
  unlockSite,
} from '../policy/site.js';
import type { Settings, SiteRules } from '../settings.js';
import { unreadableRecord } from '../state/format.js';
import type { LockoutEvents } from '../types.js';
import { AttemptQueues } from './queue.js';
import {
  type Budget,
  type Denial,
  type Effect,
  isRecent,
  type Meanwhile,
  type Proof,
  type Slot,
  STALE,
} from './table.js';

export type SiteStatus = { state: 'open' | 'spent'; failures: number; limit: number; until?: Date; dryRun: boolean };

type About = { username: string; scope?: string; ip?: string };

/** Checks that may run side by side however little is left, or a slow spray would throttle the site. */
const FEWEST_SLOTS = 20;
const MOST_WAITING = 20_000;
/** The checks in flight have stalled once none has begun or ended for this share of `attemptTimeout`. */
const STALL = 1 / 30;
/** And for this many looks, so that a busy process does not take its own delay for a stall. */
const STALL_LOOKS = 8;

/** `perSite`: one budget for strangers' wrong answers over all names. Slots are counted in each process. */
export class SiteBudget implements Budget {
  readonly spansNames = true;
  readonly #count: SiteCount;
  readonly #queues: AttemptQueues;
  #inFlight = 0;
  /** Slots beyond the budget, to make up for those that stalled checks hold. */
  #spare = 0;
  #still = { since: 0, looks: 0 };
  #hasCounted = false;
  #refreshing: Promise<unknown> | undefined;
  #lastWrong: About = { username: '' };

  constructor(
    private readonly settings: Settings,
    private readonly events: Emitter<LockoutEvents>,
    private readonly link: StoreLink,
    private readonly rules: SiteRules,
  ) {
    this.#queues = new AttemptQueues(settings, rules.limit + MOST_WAITING);
    this.#count = new SiteCount(link, rules, (until) => this.#report(until));
  }

  appliesTo({ ip }: ParsedAttempt): boolean {
    return !this.rules.isExempt(ip);
  }

  known(attempt: ParsedAttempt, now: number): Refusal | typeof STALE | undefined {
    if (!this.appliesTo(attempt)) return undefined;
    return this.#isFresh(now) ? this.#refusal(attempt.challengePassed, now) : STALE;
  }

  /** Asks the store if it is time to. In an outage, this process goes on with its own count. */
  recheck({ challengePassed }: { challengePassed: boolean }): Promise<Refusal | undefined> | undefined {
    const now = this.settings.now();
    if (this.#isFresh(now) && !this.#refusal(challengePassed, now)) return undefined;
    const done = (): void => {
      this.#refreshing = undefined;
    };
    if (!this.#isFresh(now)) this.#refreshing ??= this.#count.sync().then(done, done);
    return Promise.resolve(this.#refreshing).then(() => this.#refusal(challengePassed, this.settings.now()));
  }

  reserve(attempt: ParsedAttempt, meanwhile: Meanwhile): Promise<Slot | Denial | Proof> {
    const take = (refusal?: Refusal): Slot | Denial | Proof | 'wait' => {
      const early = refusal ?? meanwhile.refusal() ?? meanwhile.proof();
      if (early) return early;
      if (!this.#hasSlot(this.settings.now())) return 'wait';
      this.#inFlight++;
      this.#still.looks = 0;
      return { is: 'reserved', settle: (answer, soFar) => this.#settle(attempt, answer, soFar) };
    };
    return this.#queues.reserve('', attempt.arrivedAt, () => this.recheck(attempt)?.then(take) ?? take());
  }

  /** By what this process knows, in a dry run too. */
  isSpent(now = this.settings.now()): boolean {
    return this.#count.lockedUntil(now) > 0;
  }

  /** For the login page: whether a stranger at this address would be asked for a challenge. */
  async needsChallenge(ip: string | undefined): Promise<boolean> {
    return !this.rules.isExempt(ip) && (await this.recheck({ challengePassed: false })) !== undefined;
  }

  async status(): Promise<SiteStatus> {
    await this.#count.sync();
    const { limit, dryRun } = this.rules;
    const record = this.#count.current(this.settings.now());
    return record.lock
      ? { state: 'spent', failures: limit, limit, until: new Date(record.lock.until), dryRun }
      : { state: 'open', failures: siteFailures(record), limit, dryRun };
  }

  /** What the hourly totals have of the lock that ends at `until`. The budget itself stops counting at its limit. */
  async sinceSpent(until: Date): Promise<{ failures: number; refusals: number }> {
    const { hours } = await this.link.totals.report(this.settings.now());
    const sum = (series: string): number =>
      hours.reduce((all, { totals }) => all + (totals[`${series}:${+until}`] ?? 0), 0);
    return { failures: sum('site-failures'), refusals: sum('site-refusals') };
  }

  async unlock(options: Note): Promise<void> {
    checkKeys('unlockSite', options, ['by', 'reason']);
    const note = checkNote(options);
    if (await this.#count.unlock()) await this.link.audit.record({ action: 'unlock-site', target: 'site', ...note });
  }

  #hasSlot(now: number): boolean {
    const inFlight = this.#inFlight - this.#spare;
    if (inFlight < FEWEST_SLOTS || this.rules.dryRun) return true;
    const record = this.#count.current(now);
    if (record.lock || inFlight < this.rules.limit - siteFailures(record)) return true;
    if (!this.#hasStalled()) return false;
    this.#spare = 2 * this.#spare + FEWEST_SLOTS;
    return true;
  }

  #hasStalled(): boolean {
    const still = this.#still;
    if (still.looks++ === 0) still.since = performance.now();
    return still.looks > STALL_LOOKS && performance.now() - still.since >= STALL * this.settings.attemptTimeout;
  }

  #isFresh(now: number): boolean {
    return !this.#refreshing && isRecent(this.#count.syncedAt, now);
  }

  #refusal(challengePassed: boolean, now: number): Refusal | undefined {
    const until = challengePassed || this.rules.dryRun ? 0 : this.#count.lockedUntil(now);
    return until > 0 ? { is: 'refused', reason: 'site', until } : undefined;
  }

  /** A wrong answer that the name does not count has cost a hash all the same. */
  #settle({ name, ip }: ParsedAttempt, answer: Answer, soFar: Effect): Effect | Promise<Effect> {
    const now = this.settings.now();
    this.#spare = Math.min(this.#spare, --this.#inFlight);
    this.#still.looks = 0;
    if (answer.is !== 'wrong' && answer.is !== 'exempt') return soFar;
    if (this.isSpent(now)) {
      this.link.totals.count(`site-failures:${this.#count.lockedUntil(now)}`, now);
      return soFar;
    }
    this.#lastWrong = { username: soFar.own?.target.subject.username ?? name, ip };
    this.#count.addFailure(now);
    const saving = this.link.background.add(this.#count.sync());
    // The first may be this process's last, and the one that spends the budget has an event to make.
    const waits = !this.#hasCounted || this.isSpent(now);
    this.#hasCounted = true;
    return waits ? this.link.background.waitBriefly(saving).then(() => soFar) : soFar;
  }

  #report(until: number): Promise<void> {
    const { dryRun } = this.rules;
    this.events.emit('locked', {
      ...this.#lastWrong,
      target: 'site',
      until: new Date(until),
      ...(dryRun && { dryRun }),
    });
    const reason = `Too many failed attempts over all names.${dryRun ? ' A dry run: nobody was refused.' : ''}`;
    return this.link.audit.record({ action: 'lock-site', target: 'site', reason, until }, true);
  }
}

const KEY = 'site';
const unchanged = (record: SiteRecord): SiteRecord => record;

/** This process's copy of the site's budget. Only wrong answers write to the store, and those of a burst together. */
class SiteCount {
  /** When the store was last asked. */
  syncedAt = -Infinity;
  #local = NEW_SITE;
  #stored: string | undefined;
  #reportedLock = '';
  #last: Promise<unknown> = Promise.resolve();
  #waiting: Promise<void> | undefined;
  readonly #process = randomBytes(6).toString('base64url');
  readonly #space: string;

  constructor(
    private readonly link: StoreLink,
    private readonly rules: BudgetRules,
    /** Hears of each lock that this process is the one to report. */
    private readonly onLock: (until: number) => Promise<unknown>,
  ) {
    this.#space = link.space('site');
    link.afterOutage(
      async () => this.#local !== NEW_SITE && this.#inTurn(() => this.#exchange(unchanged, 'background')),
    );
  }

  current(now: number): SiteRecord {
    return siteAsOf(this.#local, this.rules, now);
  }

  /** The end of the lock, or 0. Cheaper than `current`, for a flood. */
  lockedUntil(now: number): number {
    const until = this.#local.lock?.until ?? 0;
    return until > now ? until : 0;
  }

  /** Holds here at once. Follow it with `sync`. */
  addFailure(now: number): void {
    this.#local = this.#lockIfSpent(addSiteFailure(this.current(now), this.#process, this.rules, now), now);
  }

  /** Joins this copy and the store's. Rejects if the store is down. A sync that has not begun serves all who ask. */
  sync(): Promise<void> {
    this.#waiting ??= this.#inTurn(async () => {
      this.#waiting = undefined;
      await this.#exchange(unchanged);
    });
    return this.#waiting;
  }

  /** Gives whether there was anything to lift. */
  unlock(): Promise<boolean> {
    return this.#inTurn(() => this.#exchange((record) => unlockSite(record, this.rules)));
  }

  #inTurn<T>(run: () => Promise<T>): Promise<T> {
    const result = this.#last.then(run);
    this.#last = result.catch(() => {});
    return result;
  }

  async #exchange(
    change: (record: SiteRecord) => SiteRecord,
    kind: 'quick' | 'background' = 'quick',
  ): Promise<boolean> {
    const { link, rules } = this;
    const get = (store: Store, now: number): Promise<string | undefined> => store.get(this.#space, KEY, now);
    let agreed: SiteRecord | undefined;
    let changed = false;
    let lost = 0;
    this.syncedAt = link.now();
    try {
      for (let guessed = true; !agreed; guessed = false) {
        const [now, expected] = [link.now(), this.#stored];
        const stored = siteAsOf(decode(expected), rules, now);
        const joined = this.#lockIfSpent(join(stored, this.current(now)), now);
        const next = change(joined);
        // A write that is sent twice finds its own work done.
        changed = next !== joined || (changed && next.round > this.#local.round);
        const [value, until] = [encode(next), siteExpiry(next, rules)];
        if (value !== encode(stored)) {
          // Held as a ban, which no flood evicts.
          const entry = { value, expiresAt: until, hold: { kind: 'ban', until } } as const;
          const found = await link.call((store) => store.swap(this.#space, KEY, expected, entry, now), kind, get);
          this.#stored = found === true ? value : found;
          if (found === true) agreed = next;
          else if (++lost === 2 && next === joined && !next.lock) await this.#countLoser(next.round, kind);
        } else if (guessed) this.#stored = await link.call(get, kind, get);
        else agreed = next;
      }
      this.#local = this.#lockIfSpent(join(agreed, this.current(link.now())), link.now());
      return changed;
    } catch (error) {
      this.#stored = undefined;
      throw error;
    } finally {
      this.#report(agreed ?? this.#local);
    }
  }

  /**
   * One record takes one write for each round trip, so hundreds of short-lived processes would fall far behind. Each
   * that keeps losing stands for a wrong answer at least, and an increment has no race to lose.
   */
  async #countLoser(round: number, kind: 'quick' | 'background'): Promise<void> {
    const { link, rules } = this;
    const { count } = await link.call(
      (store, now) => store.increment(this.#space, String(round), rules.within, now),
      kind,
    );
    const now = link.now();
    const record = this.current(now);
    if (count >= rules.limit && record.round === round) this.#local = lockSite(record, this.#process, rules, now);
  }

  #report({ round, lock }: SiteRecord): void {
    if (lock?.by !== this.#process || this.#reportedLock === `${round} ${lock.until}`) return;
    this.#reportedLock = `${round} ${lock.until}`;
    this.link.background.add(this.onLock(lock.until));
  }

  #lockIfSpent(record: SiteRecord, now: number): SiteRecord {
    return lockIfSpent(record, this.#process, this.rules, now);
  }
}

function encode({ round, keepUntil, counts, lock, ladder }: SiteRecord): string {
  return JSON.stringify({ v: 1, round, keepUntil, counts, lock, ladder });
}

function decode(value: string | undefined): SiteRecord {
  if (value === undefined) return NEW_SITE;
  if (!value.startsWith('{"v":1,')) throw unreadableRecord();
  return JSON.parse(value) as SiteRecord;
}

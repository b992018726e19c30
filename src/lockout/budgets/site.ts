import type { Emitter } from '../../events.js';
import { checkKeys } from '../../options/check.js';
import { checkNote, type Note } from '../../sync/audit-log.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { ParsedAttempt } from '../attempt/parse.js';
import type { Refusal } from '../policy/reserve.js';
import type { Answer } from '../policy/settle.js';
import { siteFailures } from '../policy/site.js';
import type { SiteRules } from '../rules.js';
import type { Settings } from '../settings.js';
import { SiteCount } from '../state/site-count.js';
import type { LockoutEvents } from '../types.js';
import {
  type Budget,
  type Denial,
  type Effect,
  isRecent,
  type Meanwhile,
  type Proof,
  type Slot,
  STALE,
} from './budget.js';
import { AttemptQueues } from './queue.js';

export type SiteStatus = { state: 'open' | 'spent'; failures: number; limit: number; until?: Date; dryRun: boolean };

type About = { username: string; scope?: string; ip?: string };

/** Checks that may run side by side however little is left, or a slow spray would throttle the site. */
const FEWEST_SLOTS = 20;
const MOST_WAITING = 20_000;

/** `perSite`: one budget for strangers' wrong answers over all names. Slots are counted in each process. */
export class SiteBudget implements Budget {
  readonly spansNames = true;
  readonly #count: SiteCount;
  readonly #queues: AttemptQueues;
  #inFlight = 0;
  #refreshing: Promise<unknown> | undefined;
  #lastWrong: About = { username: '' };

  constructor(
    private readonly settings: Settings,
    private readonly events: Emitter<LockoutEvents>,
    private readonly link: StoreLink,
    private readonly rules: SiteRules,
  ) {
    this.#queues = new AttemptQueues(settings, rules.limit + MOST_WAITING);
    this.#count = new SiteCount(link, rules);
    this.#count.onLock = (until) => this.#report(until);
  }

  appliesTo({ ip }: ParsedAttempt): boolean {
    return !this.rules.isExempt(ip);
  }

  known(attempt: ParsedAttempt, now: number): Refusal | typeof STALE | undefined {
    if (!this.appliesTo(attempt)) return undefined;
    return this.#isFresh(now) ? this.#refusal(attempt.challengePassed, now) : STALE;
  }

  /** Asks the store if it is time to. In an outage, this process goes on with its own count. */
  async recheck({ challengePassed }: { challengePassed: boolean }): Promise<Refusal | undefined> {
    const done = (): void => {
      this.#refreshing = undefined;
    };
    if (!this.#isFresh(this.settings.now())) {
      this.#refreshing ??= this.#count.sync().then(done, done);
      await this.#refreshing;
    }
    return this.#refusal(challengePassed, this.settings.now());
  }

  reserve(attempt: ParsedAttempt, meanwhile: Meanwhile): Promise<Slot | Denial | Proof> {
    return this.#queues.reserve('', attempt.arrivedAt, async () => {
      const early = (await this.recheck(attempt)) ?? meanwhile.refusal() ?? meanwhile.proof();
      if (early) return early;
      if (!this.#hasSlot(this.settings.now())) return 'wait';
      this.#inFlight++;
      return { is: 'reserved', settle: (answer, soFar) => this.#settle(attempt, answer, soFar) };
    });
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

  async unlock(options: Note): Promise<void> {
    checkKeys('unlockSite', options, ['by', 'reason']);
    const note = checkNote(options);
    if (await this.#count.unlock()) await this.link.audit.record({ action: 'unlock-site', target: 'site', ...note });
  }

  #hasSlot(now: number): boolean {
    if (this.#inFlight < FEWEST_SLOTS || this.rules.dryRun) return true;
    const record = this.#count.current(now);
    return record.lock !== undefined || this.#inFlight < this.rules.limit - siteFailures(record);
  }

  #isFresh(now: number): boolean {
    return !this.#refreshing && isRecent(this.#count.syncedAt, now);
  }

  #refusal(challengePassed: boolean, now: number): Refusal | undefined {
    const until = challengePassed || this.rules.dryRun ? 0 : this.#count.lockedUntil(now);
    return until > 0 ? { is: 'refused', reason: 'site', until } : undefined;
  }

  /** A wrong answer that the name does not count has cost a hash all the same. */
  async #settle({ name, ip }: ParsedAttempt, answer: Answer, soFar: Effect): Promise<Effect> {
    const now = this.settings.now();
    this.#inFlight--;
    if ((answer.is !== 'wrong' && answer.is !== 'exempt') || this.isSpent(now)) return soFar;
    this.#lastWrong = { username: soFar.own?.target.subject.username ?? name, ip };
    this.#count.addFailure(now);
    await this.link.background.waitBriefly(this.#count.sync());
    return soFar;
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

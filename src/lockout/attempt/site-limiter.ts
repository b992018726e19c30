import type { Emitter } from '../../events.js';
import { checkKeys } from '../../options/check.js';
import { checkNote, type Note } from '../../sync/audit-log.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { Refusal } from '../policy/reserve.js';
import { siteFailures } from '../policy/site.js';
import type { SiteRules } from '../rules.js';
import type { Settings } from '../settings.js';
import { SiteBudget } from '../state/site-budget.js';
import type { LockoutEvents } from '../types.js';
import type { ParsedAttempt } from './parse.js';
import { AttemptQueues, BUSY, type Shortcut } from './queue.js';
import { isRecent } from './refusal-cache.js';

export type SiteStatus = { state: 'open' | 'spent'; failures: number; limit: number; until?: Date; dryRun: boolean };

/** A slot in the site's budget. `settle` must be called exactly once, and never rejects. */
export type SiteSlot = { readonly is: 'reserved'; settle(wrongAs?: About): Promise<unknown> | undefined };

type About = { username: string; scope?: string; ip?: string };

/** Checks that may run side by side however little is left, or a slow spray would throttle the site. */
const FEWEST_SLOTS = 20;
const MOST_WAITING = 20_000;

/** `perSite`: one budget for strangers' wrong answers over all names. Slots are counted in each process. */
export class SiteLimiter {
  readonly #budget: SiteBudget;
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
    this.#budget = new SiteBudget(link, rules);
    this.#budget.onLock = (until) => this.#report(until);
  }

  appliesTo({ limited, scope, ip }: Pick<ParsedAttempt, 'limited' | 'scope' | 'ip'>): boolean {
    return limited && scope === undefined && !this.rules.isExempt(ip);
  }

  /** By what this process knows, in a dry run too. */
  isSpent(now = this.settings.now()): boolean {
    return this.#budget.lockedUntil(now) > 0;
  }

  /** By what this process knows, however old that is. */
  refusal(challengePassed: boolean, now: number): Refusal | undefined {
    const until = challengePassed || this.rules.dryRun ? 0 : this.#budget.lockedUntil(now);
    return until > 0 ? { is: 'refused', reason: 'site', until } : undefined;
  }

  isFresh(now: number): boolean {
    return !this.#refreshing && isRecent(this.#budget.syncedAt, now);
  }

  /** Asks the store if it is time to. In an outage, this process goes on with its own count. */
  refresh(): Promise<unknown> | undefined {
    if (this.isFresh(this.settings.now())) return undefined;
    const done = (): void => {
      this.#refreshing = undefined;
    };
    this.#refreshing ??= this.#budget.sync().then(done, done);
    return this.#refreshing;
  }

  async reserve<Other>(attempt: ParsedAttempt, shortcut: Shortcut<Other>): Promise<SiteSlot | Refusal | Other> {
    const queue = this.#queues.enter('');
    if (!queue) return BUSY;
    let slot: SiteSlot | undefined;
    try {
      return await queue.inTurn<SiteSlot | Refusal | Other>(attempt.arrivedAt, async () => {
        const refreshing = this.refresh();
        if (refreshing) await refreshing;
        const now = this.settings.now();
        const early = this.refusal(attempt.challengePassed, now) ?? shortcut();
        if (early) return early;
        if (!this.#hasSlot(now)) return 'wait';
        this.#inFlight++;
        slot = { is: 'reserved', settle: (wrongAs) => this.#settle(queue, wrongAs) };
        return slot;
      });
    } finally {
      if (!slot) queue.leave();
    }
  }

  /** For the login page: whether a stranger at this address would be asked for a challenge. */
  async needsChallenge(ip: string | undefined): Promise<boolean> {
    if (this.rules.isExempt(ip)) return false;
    await this.refresh();
    return this.refusal(false, this.settings.now()) !== undefined;
  }

  async status(): Promise<SiteStatus> {
    await this.#budget.sync();
    const { limit, dryRun } = this.rules;
    const record = this.#budget.current(this.settings.now());
    return record.lock
      ? { state: 'spent', failures: limit, limit, until: new Date(record.lock.until), dryRun }
      : { state: 'open', failures: siteFailures(record), limit, dryRun };
  }

  async unlock(options: Note): Promise<void> {
    checkKeys('unlockSite', options, ['by', 'reason']);
    const note = checkNote(options);
    if (await this.#budget.unlock()) await this.link.audit.record({ action: 'unlock-site', target: 'site', ...note });
  }

  #hasSlot(now: number): boolean {
    if (this.#inFlight < FEWEST_SLOTS || this.rules.dryRun) return true;
    const record = this.#budget.current(now);
    return record.lock !== undefined || this.#inFlight < this.rules.limit - siteFailures(record);
  }

  #settle(queue: { leave(): void }, wrongAs: About | undefined): Promise<unknown> | undefined {
    const now = this.settings.now();
    const spends = wrongAs && !this.isSpent(now);
    if (spends) {
      this.#lastWrong = wrongAs;
      this.#budget.addFailure(now);
    }
    this.#inFlight--;
    queue.leave();
    return spends ? this.link.background.waitBriefly(this.#budget.sync()) : undefined;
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

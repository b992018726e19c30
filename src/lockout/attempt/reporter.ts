import { AccountDisabledError, type LockoutError, RateLimitedError } from '../../errors.js';
import type { Emitter } from '../../events.js';
import type { AuditChange } from '../../sync/audit-log.js';
import type { StoreLink } from '../../sync/store-link.js';
import { MOST_FAULTS } from '../policy/budget.js';
import { budgetIn, type LockRecord } from '../policy/record.js';
import { budgetNameOf, type Claim, isCounted, isTrusted, type Refusal } from '../policy/reserve-and-settle.js';
import type { Settings } from '../settings.js';
import type { LockoutEvents } from '../types.js';
import { lightRateLimitedError } from './light-error.js';
import type { Reservations, Settled } from './limiters.js';
import type { ParsedAttempt } from './parse.js';

/** An attempt that was turned away, or that reached a limit. `until` is on the lockout's clock. */
export type Refused = { readonly is: 'refused'; readonly error: LockoutError; readonly until?: number };

export type Wrong = { readonly is: 'wrong' };

const WRONG: Wrong = { is: 'wrong' };
/** For refusals that have no deadline of their own. */
const SECONDS_TO_WAIT = { busy: 1, full: 60 };

/** Tells of what happened to attempts: in errors, events, the audit log and the hourly totals. */
export class AttemptReporter {
  constructor(
    private readonly settings: Settings,
    private readonly events: Emitter<LockoutEvents>,
    private readonly link: StoreLink,
  ) {}

  refused(attempt: ParsedAttempt, { reason, until }: Refusal, now = this.settings.now(), light = false): Refused {
    const { name, scope, ip } = attempt;
    if (this.events.hears('refused')) this.events.emit('refused', { username: name, scope, ip, reason });
    if (reason === 'disabled') return { is: 'refused', error: new AccountDisabledError() };
    if (reason === 'allowlist') {
      return { is: 'refused', error: new AccountDisabledError('This account may not log in at present.') };
    }
    return rateLimited(until ?? now + SECONDS_TO_WAIT[reason === 'full' ? 'full' : 'busy'] * 1000, now, light);
  }

  /** A wrong answer was settled. Gives a refusal if it reached a limit. */
  async wrong(attempt: ParsedAttempt, held: Reservations, settled: Settled): Promise<Wrong | Refused> {
    const { record, verdict, addressLock } = settled;
    if (!held.reservation || !isCounted(verdict)) return WRONG;
    const { claim } = held.reservation;
    const { events, link, settings } = this;
    const now = settings.now();
    const { username } = held.target.subject;
    const about = { username, scope: attempt.scope, ip: attempt.ip };
    link.totals.count('failures', now);
    link.totals.rank('accounts', username, now);
    if (events.hears('failure')) {
      const all = budgetIn(record, budgetNameOf(claim)).failures;
      const failures = all.filter(({ device }) => device === claim.lease.device).length;
      events.emit('failure', { ...about, failures, remaining: Math.max(0, settings.rules.limit - failures) });
    }

    const reason = `Too many failed attempts${attempt.scope === undefined ? '' : ` (${attempt.scope})`}.`;
    const changes: AuditChange[] = [];
    if (verdict.is === 'locked') {
      events.emit('locked', { ...about, target: 'account', until: new Date(verdict.until) });
      changes.push({ action: 'lock', target: username, reason, until: verdict.until });
    } else if (verdict.is === 'disabled') {
      events.emit('disabled', { ...about, cause: 'limit' });
      changes.push({ action: 'disable', target: username, reason });
    }
    if (addressLock) {
      const { address, until } = addressLock;
      events.emit('locked', { ...about, target: 'address', until: new Date(until) });
      changes.push({ action: 'lock-address', target: address, reason: 'Too many failed attempts.', until });
    }
    if (changes.length > 0) await this.#recordLocks(changes, now);

    if (verdict.is === 'disabled') return { is: 'refused', error: new RateLimitedError({ disabled: true }) };
    const nameUntil = verdict.is === 'locked' ? verdict.until : this.#lockOnSpentDevice(claim, record);
    const until = Math.max(nameUntil ?? 0, addressLock?.until ?? 0);
    return until > 0 ? rateLimited(until, now) : WRONG;
  }

  faulted({ reservation }: Reservations, record: LockRecord): void {
    if (!reservation || (budgetIn(record, budgetNameOf(reservation.claim)).faults?.count ?? 0) < MOST_FAULTS) return;
    this.events.warn(
      'REPEATED_FAULTS',
      `The check threw ${MOST_FAULTS} times in a row for one name, which is now checked once in 10 seconds. ` +
        'If your verify reports wrong passwords as errors, say which with the Strategy\'s "isFailure".',
    );
  }

  /** A device that has just used up its budget falls under the lock that strangers caused, if there is one. */
  #lockOnSpentDevice({ lease: { device } }: Claim, record: LockRecord): number | undefined {
    if (device === undefined) return undefined;
    const trusted = isTrusted(record, { id: device, epoch: record.epoch?.id ?? '' }, this.settings.rules);
    return trusted ? undefined : record.lockedUntil;
  }

  #recordLocks(changes: readonly AuditChange[], now: number): Promise<unknown> {
    const { totals, audit, background } = this.link;
    for (const _ of changes) totals.count('locks', now);
    return background.waitBriefly(Promise.all(changes.map((change) => audit.record(change, true))));
  }
}

function rateLimited(until: number, now: number, light = false): Refused {
  const retryAfter = Math.max(1, Math.ceil((until - now) / 1000));
  const error = light ? lightRateLimitedError(retryAfter) : new RateLimitedError({ retryAfter });
  return { is: 'refused', error, until };
}

import { AccountDisabledError, LockoutError, RateLimitedError } from '../errors.js';
import type { AuditChange } from '../sync/audit-log.js';
import type { Pass } from './admission/admission.js';
import type { Ticket } from './admission/ticket.js';
import type { Context } from './context.js';
import { lightRateLimitedError } from './light-error.js';
import { purseFor, type Refusal, type Verdict } from './policy/attempt.js';
import { MOST_FAULTS } from './policy/budget.js';
import { budgetIn, type LockRecord } from './policy/record.js';
import type { Updated } from './state/ledger.js';

/** An attempt that was turned away, or that reached a limit. `until` is on the lockout's clock. */
export type Refused = { readonly is: 'refused'; readonly error: LockoutError; readonly until?: number };

/** For refusals that have no deadline of their own. */
const SECONDS_TO_WAIT = { busy: 1, full: 60 };

export function rateLimited(until: number, now: number, light = false): Refused {
  const retryAfter = Math.max(1, Math.ceil((until - now) / 1000));
  return {
    is: 'refused',
    error: light ? lightRateLimitedError(retryAfter) : new RateLimitedError({ retryAfter }),
    until,
  };
}

export function timedOut(): LockoutError {
  return new LockoutError('The check did not finish within attemptTimeout. Try again.', 'CHECK_TIMEOUT', 503);
}

/** Tells of what happened to attempts: in errors, events, the audit log and the hourly totals. */
export class Reports {
  constructor(private readonly context: Context) {}

  refused({ name, scope, ip }: Ticket, { reason, until }: Refusal, now: number, light = false): Refused {
    const { events } = this.context;
    if (events.hears('refused')) events.emit('refused', { username: name, scope, ip, reason });
    if (reason === 'disabled') return { is: 'refused', error: new AccountDisabledError() };
    if (reason === 'allowlist') {
      return { is: 'refused', error: new AccountDisabledError('This account may not log in at present.') };
    }
    return rateLimited(until ?? now + SECONDS_TO_WAIT[reason === 'full' ? 'full' : 'busy'] * 1000, now, light);
  }

  /** A wrong answer was counted. Gives the write to the audit log, if there is one. */
  counted(
    ticket: Ticket,
    pass: Pass,
    { record, decision }: Updated<Verdict>,
    now: number,
  ): Promise<unknown> | undefined {
    const { events, settings } = this.context;
    const { username } = pass.lookup.subject;
    const about = { username, scope: ticket.scope, ip: ticket.ip };
    this.context.link.totals.count('failures', now);
    this.context.link.totals.rank('accounts', username, now);
    if (pass.slot && events.hears('failure')) {
      const { claim } = pass.slot;
      const all = budgetIn(record, purseFor(claim)).failures;
      const failures = all.filter(({ device }) => device === claim.lease.device).length;
      events.emit('failure', { ...about, failures, remaining: Math.max(0, settings.rules.limit - failures) });
    }
    if (decision.is === 'counted') return undefined;
    const reason = `Too many failed attempts${ticket.scope === undefined ? '' : ` (${ticket.scope})`}.`;
    if (decision.is === 'locked') {
      events.emit('locked', { ...about, target: 'account', until: new Date(decision.until) });
      return this.#lock({ action: 'lock', target: username, reason, until: decision.until }, now);
    }
    events.emit('disabled', { ...about, cause: 'limit' });
    return this.#lock({ action: 'disable', target: username, reason }, now);
  }

  addressLocked(ticket: Ticket, pass: Pass, address: string, until: number, now: number): Promise<unknown> {
    const about = { username: pass.lookup.subject.username, scope: ticket.scope, ip: ticket.ip };
    this.context.events.emit('locked', { ...about, target: 'address', until: new Date(until) });
    return this.#lock({ action: 'lock-address', target: address, reason: 'Too many failed attempts.', until }, now);
  }

  faulted({ slot }: Pass, record: LockRecord): void {
    if (!slot || (budgetIn(record, purseFor(slot.claim)).faults?.count ?? 0) < MOST_FAULTS) return;
    this.context.events.warn(
      'REPEATED_FAULTS',
      `The check threw ${MOST_FAULTS} times in a row for one name, which is now checked once in 10 seconds. ` +
        'If your verify reports wrong passwords as errors, say which with the Strategy\'s "isFailure".',
    );
  }

  #lock(change: AuditChange, now: number): Promise<unknown> {
    this.context.link.totals.count('locks', now);
    return this.context.link.background.waitBriefly(this.context.link.audit.record(change, true));
  }
}

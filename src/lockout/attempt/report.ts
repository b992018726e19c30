import { AccountDisabledError, type LockoutError, RateLimitedError } from '../../errors.js';
import type { Emitter } from '../../events.js';
import type { AuditChange } from '../../sync/audit-log.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { Effect, OwnRecord } from '../budgets/table.js';
import { faultCount, MOST_FAULTS } from '../policy/budget.js';
import { budgetIn, capOf, isTrusted, scopeBudget } from '../policy/record.js';
import { budgetNameOf, DISABLED, type Refusal, refusalFor, refusalForAll, wantsChallenge } from '../policy/reserve.js';
import { type Counted, triesLeft } from '../policy/settle.js';
import type { Settings } from '../settings.js';
import type { LockoutEvents } from '../types.js';
import type { ParsedAttempt } from './parse.js';

/** An attempt that was turned away, or that reached a limit. Nothing in it depends on whether the name is real. */
export interface Refused {
  readonly is: 'refused';
  readonly error: LockoutError;
  /** On the lockout's clock. */
  readonly until?: number;
  /** The name's own record was not asked, so the refusal may well outlast `until`. */
  readonly atLeast: boolean;
  /** Whether an unlock link gets the owner past a refusal of this kind. */
  readonly linkHelps: boolean;
}

/** `remaining` is absent where nothing is counted. `challengeDue`: this client's next attempt needs one. */
export type Wrong = { readonly is: 'wrong'; readonly remaining?: number; readonly challengeDue: boolean };

const BEFORE_THE_NAME: readonly Refusal['reason'][] = ['site', 'address', 'busy', 'full'];

/** Tells of what happened to attempts: in errors, events, the audit log and the hourly totals. */
export class AttemptReporter {
  /** Whether the application is known to show a challenge somewhere. */
  challengeOffered = false;

  constructor(
    private readonly settings: Settings,
    private readonly events: Emitter<LockoutEvents>,
    private readonly link: StoreLink,
    private readonly links: { readonly offered: boolean },
    private readonly site: { isSpent(): boolean } | undefined,
  ) {}

  /** Warns at the first attempt, and not when the first person is stuck, of what the policy asks for and nothing offers. */
  warnOfDeadEnds({ kind, challenge }: ParsedAttempt): void {
    if (kind === 'other scope' || kind === 'unlimited') return;
    const { rules, perSite } = this.settings;
    const asksForChallenges = rules.challengeAfter !== undefined || perSite?.dryRun === false;
    if (asksForChallenges && challenge === undefined && !this.challengeOffered) this.#warnOfNoChallenge();
    if (rules.cap && !this.links.offered) this.#warnOfNoLinks();
  }

  refused(attempt: ParsedAttempt, refusal: Refusal, now = this.settings.now(), light = false): Refused {
    const { name, scope, ip } = attempt;
    const { reason } = refusal;
    this.link.totals.count('refusals', now);
    if (reason === 'site') this.link.totals.count(`site-refusals:${refusal.until}`, now);
    if (this.events.hears('refused')) this.events.emit('refused', { username: name, scope, ip, reason });
    if (attempt.challenge === undefined && wantsChallenge(refusal)) this.#warnOfNoChallenge();
    return this.#refusal(attempt, refusal, now, light);
  }

  /** Reports an answer if it was counted, and gives the outcome of a wrong one: a refusal if it reached a limit. */
  counted(attempt: ParsedAttempt, { verdict, own, addressLock }: Effect): Promise<Wrong | Refused> | Wrong | Refused {
    if (verdict.is !== 'counted' || !own) {
      return this.#wrong(attempt, own, own?.claim && triesLeft(own.record, own.claim, this.settings.rules));
    }
    const { subject } = own.target;
    const now = this.settings.now();
    const { totals, audit, background } = this.link;
    totals.count('failures', now);
    totals.rank('accounts', subject.username, now);
    const changes = this.#emit(attempt, subject.username, verdict, addressLock);
    const outcome = this.#outcomeOf(attempt, verdict, own, addressLock, now);
    if (changes.length === 0) return outcome;
    for (const { action } of changes) if (action !== 'cap') totals.count('locks', now);
    return background.waitBriefly(Promise.all(changes.map((change) => audit.record(change, true)))).then(() => outcome);
  }

  /** Gives the fault, to throw. */
  faulted(own: OwnRecord | undefined, fault: unknown): unknown {
    const claim = own?.claim;
    if (claim && faultCount(budgetIn(own.record, budgetNameOf(claim)), claim.client ?? '') >= MOST_FAULTS) {
      this.events.warn(
        'REPEATED_FAULTS',
        `The check threw ${MOST_FAULTS} times in a row for one name, and now runs once in 10 seconds for whoever ` +
          'caused that. If your verify reports wrong passwords as errors, say which with the Strategy\'s "isFailure".',
      );
    }
    return fault;
  }

  /** Gives the entries for the audit log. */
  #emit(
    { scope, ip }: ParsedAttempt,
    username: string,
    verdict: Counted,
    addressLock: Effect['addressLock'],
  ): AuditChange[] {
    const { events } = this;
    const { failures, remaining, lockedUntil } = verdict;
    const about = { username, scope, ip };
    const inScope = scope === undefined ? '' : ` (${scope})`;
    const changes: AuditChange[] = [];
    if (events.hears('failure')) events.emit('failure', { ...about, failures, remaining });
    if (lockedUntil) {
      events.emit('locked', { ...about, target: 'account', until: new Date(lockedUntil) });
      changes.push({
        action: 'lock',
        target: username,
        reason: `Too many failed attempts${inScope}.`,
        until: lockedUntil,
      });
    }
    if (verdict.disabled) {
      events.emit('disabled', { ...about, cause: 'limit' });
      changes.push({ action: 'disable', target: username, reason: `Too many failed attempts${inScope}.` });
    }
    if (verdict.capped) {
      const total = capOf(scopeBudget(scope), this.settings.rules);
      events.emit('capped', { ...about, total });
      changes.push({ action: 'cap', target: username, reason: `${total} failed attempts in all${inScope}.` });
    }
    if (addressLock) {
      const { address, until } = addressLock;
      events.emit('locked', { ...about, target: 'address', until: new Date(until) });
      changes.push({ action: 'lock-address', target: address, reason: 'Too many failed attempts.', until });
    }
    return changes;
  }

  #outcomeOf(
    attempt: ParsedAttempt,
    verdict: Counted,
    own: OwnRecord,
    addressLock: Effect['addressLock'],
    now: number,
  ): Wrong | Refused {
    if (verdict.disabled) {
      return { ...this.#refusal(attempt, DISABLED, now), error: new RateLimitedError({ disabled: true }) };
    }
    // A device that has just used up its tries falls under what strangers caused, if anything.
    const spent = own.claim?.lease.device !== undefined && !this.#staysTrusted(own);
    const strangers = spent ? refusalForAll(own.record, undefined, this.settings.rules, now) : undefined;
    if (verdict.capped || strangers?.reason === 'capped') {
      return this.#refusal(attempt, { is: 'refused', reason: 'capped' }, now);
    }
    const ownUntil = Math.max(verdict.lockedUntil ?? 0, strangers?.until ?? 0);
    const until = Math.max(ownUntil, addressLock?.until ?? 0);
    if (until === 0) return this.#wrong(attempt, own, verdict.remaining);
    return this.#refusal(attempt, { is: 'refused', reason: until === ownUntil ? 'locked' : 'address', until }, now);
  }

  #wrong({ scope, ip }: ParsedAttempt, own: OwnRecord | undefined, remaining: number | undefined): Wrong {
    const { rules, perSite, now } = this.settings;
    const isStranger = own?.claim !== undefined && scope === undefined && !this.#staysTrusted(own);
    const challengeDue =
      isStranger &&
      (refusalFor({}, own.record, undefined, rules, now())?.reason === 'challenge' ||
        (perSite?.dryRun === false && this.site?.isSpent() === true && !perSite.isExempt(ip)));
    return { is: 'wrong', remaining, challengeDue };
  }

  #staysTrusted({ record, claim }: OwnRecord): boolean {
    const id = claim?.lease.device;
    return id !== undefined && isTrusted(record, { id, epoch: record.epoch?.id ?? '' }, this.settings.rules);
  }

  #refusal({ scope }: ParsedAttempt, refusal: Refusal, now: number, light = false): Refused {
    const { reason } = refusal;
    // These end by themselves, but have no deadline.
    const wait = reason === 'busy' ? 1 : reason === 'full' ? 60 : 0;
    const until = wait ? now + wait * 1000 : refusal.until;
    const retryAfter = until === undefined ? until : Math.max(1, Math.ceil((until - now) / 1000));
    return {
      is: 'refused',
      error: errorFor(refusal, retryAfter, light),
      until,
      atLeast: BEFORE_THE_NAME.includes(reason),
      linkHelps: scope === undefined && linkHelps(refusal, this.settings),
    };
  }

  #warnOfNoChallenge(): void {
    this.events.warn(
      'NO_CHALLENGE',
      'The policy can ask for a challenge, but there is no way to pass one, so honest people on new browsers would ' +
        'be refused too. Give lockoutPages a "challenge", or give the Strategy or attempt() "challengePassed".',
    );
  }

  #warnOfNoLinks(): void {
    this.events.warn(
      'NO_UNLOCK_LINKS',
      'Nothing offers unlock links, so the owner of a capped account could not log in from a new browser. ' +
        (this.settings.perPassword ? '"perPassword" runs as a dry run until something does. ' : '') +
        'Give lockoutPages "sendUnlockLink", or send links yourself and say so with links: "own".',
    );
  }
}

function linkHelps({ reason }: Refusal, { rules, trustedDevices }: Settings): boolean {
  if (reason === 'allowlist' || reason === 'busy') return false;
  // By the policy, and not by this account, or anyone could tell a ban from a disable that failures caused.
  if (reason === 'disabled') return rules.disableAt < Infinity;
  // A link lifts a lock. All else stays, and is passed by the trusted device that it gives.
  return reason === 'locked' || trustedDevices;
}

function errorFor(refusal: Refusal, retryAfter: number | undefined, light: boolean): LockoutError {
  const { reason } = refusal;
  if (reason === 'disabled') return new AccountDisabledError();
  if (reason === 'allowlist') return new AccountDisabledError('This account may not log in at present.');
  if (reason === 'sprayed') return new RateLimitedError({ confirmDevice: true });
  const kind = reason === 'capped' ? 'capped' : wantsChallenge(refusal) ? 'challenge' : 'locked';
  return rateLimitedError(kind, retryAfter, light);
}

type Kind = 'locked' | 'capped' | 'challenge';
type Fields = Record<keyof RateLimitedError, unknown>;

const LOCKED = new RateLimitedError();
const CAPPED = new RateLimitedError({ capped: true });
const CHALLENGE = new RateLimitedError({ challenge: true });

function LightError(this: Fields, template: RateLimitedError, retryAfter: number | undefined): void {
  if (template !== LOCKED) this.message = template.message;
  this.code = template.code;
  this.status = template.status;
  this.statusCode = template.statusCode;
  this.expose = template.expose;
  this.disabled = template.disabled;
  if (retryAfter !== undefined) this.retryAfter = retryAfter;
  if (template === CAPPED) this.capped = true;
  if (template === CHALLENGE) this.challenge = true;
}
LightError.prototype = LOCKED;

/**
 * `light` skips the Error constructor, which even without a stack trace is a third of the cost of a refusal. The
 * result has the same class and fields but is no native error, so it is for Passport's `info` and not to throw.
 */
function rateLimitedError(kind: Kind, retryAfter: number | undefined, light: boolean): RateLimitedError {
  if (!light) return new RateLimitedError({ retryAfter, capped: kind === 'capped', challenge: kind === 'challenge' });
  const template = kind === 'locked' ? LOCKED : kind === 'capped' ? CAPPED : CHALLENGE;
  return new (LightError as unknown as new (...args: Parameters<typeof LightError>) => RateLimitedError)(
    template,
    retryAfter,
  );
}

import { RecencyMap } from '../../stores/memory/recency.js';
import type { EnabledFlag } from '../accounts/enabled-flag.js';
import { type AccountLookup, isEnabled, nameSubject, type Subject, withEnabled } from '../accounts/lookup.js';
import { claimantOf, type ParsedAttempt } from '../attempt/parse.js';
import { EMPTY } from '../policy/budget.js';
import { DEVICES, isTrusted, type LockRecord, type Rules, scopeBudget, seenBy } from '../policy/record.js';
import { DISABLED, isDisabled, refusalFor, refusalForAll } from '../policy/reserve.js';
import { belongsTo, type DeviceToken } from '../recovery/device-tokens.js';
import type { Settings } from '../settings.js';
import { type Denial, isRecent, MOST_CACHED, type Target, UNTRUSTED } from './table.js';

/** What this process last read of a subject that it turned away. */
interface CachedState {
  subject: Subject;
  record: LockRecord;
  readAt: number;
  /** A refresh that is under way, or that failed. */
  refresh?: Promise<void>;
}

/** Answers a flood on a locked name from memory, asking the store and the accounts again once a second. */
export class RefusalCache {
  /** Counts the calls of `clear`. What was read before the latest must not be cached. */
  generation = 0;
  #bySpelling = new RecencyMap<CachedState>();

  constructor(
    private readonly settings: Settings,
    private readonly lookup: AccountLookup,
    private readonly enabledFlag: EnabledFlag,
  ) {}

  /** The refusal, if this process knows it well enough to give it with nothing asked. */
  refusal(attempt: ParsedAttempt, now: number): Denial | undefined {
    const cached = this.#bySpelling.get(attempt.spelling);
    return cached && !cached.refresh && isRecent(cached.readAt, now) ? this.#judge(attempt, cached, now) : undefined;
  }

  /** The same, but reads again what would refuse and is too old. If nothing would, it makes no promise. */
  refreshedRefusal(attempt: ParsedAttempt): Promise<Denial | undefined> | undefined {
    const cached = this.#bySpelling.get(attempt.spelling);
    if (!cached || !this.#judge(attempt, cached, this.settings.now())) return undefined;
    return this.#judgeFresh(attempt, cached);
  }

  /** The same, but also reads a name that is not cached. */
  loadedRefusal(attempt: ParsedAttempt): Promise<Denial | undefined> {
    const cached = this.#bySpelling.get(attempt.spelling);
    return this.#judgeFresh(
      attempt,
      cached ?? { subject: nameSubject(attempt.name), record: EMPTY, readAt: -Infinity },
    );
  }

  has({ spelling }: ParsedAttempt): boolean {
    return this.#bySpelling.get(spelling) !== undefined;
  }

  set(attempt: ParsedAttempt, read: Target, record: LockRecord): void {
    if (read.generation === this.generation) this.#keep(attempt, { subject: read.subject, record, readAt: read.at });
  }

  /** Call after an administrator's change, so that it holds here at once. */
  clear(): void {
    this.generation++;
    this.#bySpelling = new RecencyMap();
  }

  #keep({ spelling }: ParsedAttempt, state: CachedState): void {
    // Copied, since a slice of a string keeps all of it alive, and that may be a whole request.
    this.#bySpelling.set(structuredClone(spelling), state);
    this.#bySpelling.trim(MOST_CACHED);
  }

  #judge(attempt: ParsedAttempt, cached: CachedState, now: number): Denial | undefined {
    const record = seenBy(attempt.variant, cached.record);
    return nameRefusal(attempt, cached.subject, record, this.settings.rules, now);
  }

  async #judgeFresh(attempt: ParsedAttempt, cached: CachedState): Promise<Denial | undefined> {
    if (!isRecent(cached.readAt, this.settings.now())) cached.refresh = this.#refresh(attempt, cached);
    await cached.refresh;
    return this.#judge(attempt, cached, this.settings.now());
  }

  async #refresh(attempt: ParsedAttempt, cached: CachedState): Promise<void> {
    cached.readAt = this.settings.now();
    this.#keep(attempt, cached);
    const subject = await this.lookup.resolve(attempt);
    const { enabled, record } = await this.enabledFlag.stateOf(subject);
    Object.assign(cached, { subject: withEnabled(subject, enabled), record, refresh: undefined });
  }
}

/** Why this record turns the attempt away, if it does. */
export function nameRefusal(
  attempt: ParsedAttempt,
  subject: Subject,
  record: LockRecord,
  rules: Rules,
  now: number,
): Denial | undefined {
  if (!isEnabled(subject) || isDisabled(record, now)) return DISABLED;
  if (attempt.kind === 'unlimited') return undefined;
  const asDevice = attempt.kind === 'device';
  if (asDevice && !deviceOf(attempt, subject, record, rules)) return UNTRUSTED;
  const name = asDevice ? DEVICES : scopeBudget(attempt.scope);
  return refusalForAll(record, name, rules, now) ?? refusalFor(claimantOf(attempt), record, name, rules, now);
}

export function deviceOf(
  { tokens }: ParsedAttempt,
  { key }: Subject,
  record: LockRecord,
  rules: Rules,
): DeviceToken | undefined {
  return tokens.find((token) => belongsTo(token, key) && isTrusted(record, token, rules));
}

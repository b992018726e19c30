import { RecencyMap } from '../../stores/memory/recency.js';
import type { EnabledFlag } from '../accounts/enabled-flag.js';
import { type AccountLookup, nameSubject, type Subject, withEnabled } from '../accounts/lookup.js';
import { EMPTY } from '../policy/budget.js';
import type { LockRecord } from '../policy/record.js';
import { seenBy } from '../policy/variants.js';
import type { Settings } from '../settings.js';
import { type NameRefusal, nameRefusal } from './name-refusal.js';
import type { ParsedAttempt } from './parse.js';

/** What this process last read of a subject that it turned away. */
interface CachedState {
  subject: Subject;
  record: LockRecord;
  readAt: number;
  /** A refresh that is under way, or that failed. */
  refresh?: Promise<void>;
}

export const MOST_CACHED = 10_000;
const FRESH_FOR = 1000;

/** Whether what was read at `at` may still be answered from. */
export function isRecent(at: number, now: number): boolean {
  return Math.abs(now - at) < FRESH_FOR;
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
  refusal(attempt: ParsedAttempt, asDevice: boolean, now: number): NameRefusal | undefined {
    const cached = this.#bySpelling.get(attempt.spelling);
    return cached && !cached.refresh && isRecent(cached.readAt, now)
      ? this.#judge(attempt, cached, asDevice, now)
      : undefined;
  }

  /** The same, but reads again what would refuse and is too old. If nothing would, it makes no promise. */
  refreshedRefusal(attempt: ParsedAttempt, asDevice: boolean): Promise<NameRefusal | undefined> | undefined {
    const cached = this.#bySpelling.get(attempt.spelling);
    if (!cached || !this.#judge(attempt, cached, asDevice, this.settings.now())) return undefined;
    return this.#judgeFresh(attempt, cached, asDevice);
  }

  /** The same, but also reads a name that is not cached. */
  loadedRefusal(attempt: ParsedAttempt): Promise<NameRefusal | undefined> {
    const cached = this.#bySpelling.get(attempt.spelling);
    return this.#judgeFresh(
      attempt,
      cached ?? { subject: nameSubject(attempt.name), record: EMPTY, readAt: -Infinity },
      false,
    );
  }

  has({ spelling }: ParsedAttempt): boolean {
    return this.#bySpelling.get(spelling) !== undefined;
  }

  /** `read` says when the subject was looked up. */
  set(attempt: ParsedAttempt, read: { subject: Subject; at: number; generation: number }, record: LockRecord): void {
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

  #judge(attempt: ParsedAttempt, cached: CachedState, asDevice: boolean, now: number): NameRefusal | undefined {
    const record = seenBy(attempt.variant, cached.record);
    return nameRefusal(attempt, cached.subject, record, asDevice, this.settings.rules, now);
  }

  async #judgeFresh(attempt: ParsedAttempt, cached: CachedState, asDevice: boolean): Promise<NameRefusal | undefined> {
    if (!isRecent(cached.readAt, this.settings.now())) cached.refresh = this.#refresh(attempt, cached);
    await cached.refresh;
    return this.#judge(attempt, cached, asDevice, this.settings.now());
  }

  async #refresh(attempt: ParsedAttempt, cached: CachedState): Promise<void> {
    cached.readAt = this.settings.now();
    this.#keep(attempt, cached);
    const subject = await this.lookup.resolve(attempt);
    const { enabled, record } = await this.enabledFlag.stateOf(subject);
    Object.assign(cached, { subject: withEnabled(subject, enabled), record, refresh: undefined });
  }
}

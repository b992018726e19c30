import { RecencyMap } from '../../stores/memory/recency.js';
import type { Subject } from '../accounts/lookup.js';
import type { LockRecord } from '../policy/record.js';

/** What this process last read of a subject that it turned away. */
export interface CachedState {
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

/** Lets a flood on a locked name be answered from memory, with the store and the accounts asked once a second. */
export class RefusalCache {
  /** Counts the calls of `clear`. What was read before the latest must not be cached. */
  generation = 0;
  #bySpelling = new RecencyMap<CachedState>();

  get(spelling: string): CachedState | undefined {
    return this.#bySpelling.get(spelling);
  }

  /** `generation` is that of the time when the state was read. */
  set(spelling: string, state: CachedState, generation: number): void {
    if (generation !== this.generation) return;
    // Copied, since a slice of a string keeps all of it alive, and that may be a whole request.
    this.#bySpelling.set(structuredClone(spelling), state);
    this.#bySpelling.trim(MOST_CACHED);
  }

  /** Call after an administrator's change, so that it holds here at once. */
  clear(): void {
    this.generation++;
    this.#bySpelling = new RecencyMap();
  }
}

import { RecencyMap } from '../../stores/memory/recency.js';
import { isRecent, MOST_CACHED } from './refusal-cache.js';

const MOST_A_SECOND = 20;

/**
 * A token that was issued under another name may be for an alias of this one, which only a lookup can tell. Where
 * strangers get no lookups, this allows one a second for each device, and few in all.
 */
export class TokenLookupThrottle {
  readonly #lastAt = new RecencyMap<number>();
  #second = { start: -Infinity, lookups: 0 };

  allows(device: string, now: number): boolean {
    if (!isRecent(this.#second.start, now)) this.#second = { start: now, lookups: 0 };
    if (this.#second.lookups >= MOST_A_SECOND || isRecent(this.#lastAt.get(device) ?? -Infinity, now)) return false;
    this.#second.lookups++;
    this.#lastAt.set(device, now);
    this.#lastAt.trim(MOST_CACHED);
    return true;
  }
}

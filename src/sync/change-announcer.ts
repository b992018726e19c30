import { randomBytes } from 'node:crypto';
import { HOUR, MINUTE, SECOND } from '../options/duration.js';
import type { StoreLink } from './store-link.js';

/** Past this many changes, the other processes load everything instead of each. */
export const MOST_ANNOUNCED = 300;
export const FEED_LIFE = HOUR;
export const EVERYTHING = 'null';

/** Earlier releases take `null` only without padding, so it is followed by this key, which every reader can look up. */
const FILLER = JSON.stringify('0.0.0.0');

/** Random white space, which JSON ignores. It tells an entry from a later one for the same key at the same position. */
const padding = (): string => Array.from(randomBytes(16), (byte) => ' \t\n\r'[byte & 3]).join('');

/** The writing half of a change feed. What it cannot send, it keeps and tries again, and that never opens the breaker. */
export class ChangeAnnouncer {
  readonly #unsent = new Set<string>();
  #retryAfter = SECOND;
  #retry: NodeJS.Timeout | undefined;

  constructor(
    private readonly link: StoreLink,
    private readonly log: string,
  ) {
    link.afterOutage(() => this.send());
  }

  /** `value` is a key as JSON, or `EVERYTHING`. */
  queue(value: string): void {
    if (!this.link.shared || this.#unsent.has(EVERYTHING)) return;
    if (value !== EVERYTHING && this.#unsent.add(value).size <= MOST_ANNOUNCED) return;
    this.#unsent.clear();
    this.#unsent.add(EVERYTHING);
  }

  async send(): Promise<void> {
    const values = [...this.#unsent];
    this.#unsent.clear();
    await Promise.all(values.map((value) => this.#sendOne(value)));
  }

  async #sendOne(value: string): Promise<void> {
    try {
      if (value === EVERYTHING) await this.#append(EVERYTHING);
      await this.#append((value === EVERYTHING ? FILLER : value) + padding());
      this.#retryAfter = SECOND;
    } catch (error) {
      this.queue(value);
      this.#retry ??= setTimeout(() => this.#tryAgain(), this.#retryAfter).unref();
      throw error;
    }
  }

  #tryAgain(): void {
    this.#retry = undefined;
    this.#retryAfter = Math.min(this.#retryAfter * 2, MINUTE);
    if (!this.link.closed) this.link.background.add(this.send());
  }

  #append(value: string): Promise<void> {
    return this.link.call(
      (store, now) => store.append(this.log, { value, expiresAt: now + FEED_LIFE }, now),
      'background',
    );
  }
}

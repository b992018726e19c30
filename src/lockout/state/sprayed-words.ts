import { createHash } from 'node:crypto';
import { DAY } from '../../options/duration.js';
import type { Store, StoreEntry } from '../../stores/contract.js';
import type { StoreLink } from '../../sync/store-link.js';
import { unreadableRecord } from './format.js';

/** Hashes of words, sorted and joined by spaces, under the day on which they end. Days are counted from 1970. */
type Listing = Record<string, string>;

interface Index {
  readonly v: 1;
  /** Goes up each time that all is cleared. */
  readonly round: number;
  /** When a word was last added. */
  readonly day?: number;
  /** The newest words. */
  readonly words: Listing;
  /** The keys of the older pages, which never change, with the day on which each ends. */
  readonly pages: Record<string, number>;
}

const INDEX = 'index';
const NO_WORDS: Index = { v: 1, round: 0, words: {}, pages: {} };
const PAGE_SIZE = 500;

/**
 * This process's copy of all the sprayed words. It is read whole, so that no read says which word is of interest. A
 * change feed would not do: its entries carry times, and a new process would read a record for each word.
 */
export class SprayedWords {
  round = 0;
  /** When the store was last asked. */
  syncedAt = -Infinity;
  onClear: (() => void) | undefined;
  readonly #ends = new Map<string, number>();
  #pagesRead = new Set<string>();
  #stored: string | undefined;
  #last: Promise<unknown> = Promise.resolve();
  readonly #space: string;

  constructor(private readonly link: StoreLink) {
    this.#space = link.space('sprayed');
  }

  has(hashes: readonly string[], now: number): boolean {
    return hashes.some((hash) => (this.#ends.get(hash) ?? 0) * DAY > now);
  }

  size(now: number): number {
    let size = 0;
    for (const end of this.#ends.values()) if (end * DAY > now) size++;
    return size;
  }

  /** One store call, unless there are new pages. Rejects if the store is down. */
  sync(): Promise<void> {
    this.syncedAt = this.link.now();
    return this.#inTurn(async () => this.#take(await this.#get(INDEX)));
  }

  /** Gives `'known'` if the word was there, or all has been cleared since `round`. */
  add(hash: string, end: number, round: number): Promise<'known' | 'new' | 'first today'> {
    return this.#inTurn(async () => {
      for (;;) {
        const now = this.link.now();
        if (this.has([hash], now) || round < this.round || end * DAY <= now) return 'known';
        const index = await this.#withRoom(decode(this.#stored) ?? NO_WORDS, now);
        const sameEnd = [...(index.words[end]?.split(' ') ?? []), hash].sort().join(' ');
        const day = Math.floor(now / DAY);
        if (await this.#replace({ ...index, round, day, words: { ...index.words, [end]: sameEnd } })) {
          return index.day === day ? 'new' : 'first today';
        }
      }
    });
  }

  /** Starts a new round. What earlier rounds stored counts for nothing, and is left to expire. */
  clear(): Promise<void> {
    return this.#inTurn(async () => {
      let done = false;
      while (!done) done = await this.#replace({ ...NO_WORDS, round: this.round + 1 });
    });
  }

  /** Drops what has ended, and moves the newest words to a page once they fill one. */
  async #withRoom(index: Index, now: number): Promise<Index> {
    const live = Object.entries(index.words).filter(([end]) => Number(end) * DAY > now);
    const words = Object.fromEntries(live);
    const pages = Object.fromEntries(Object.entries(index.pages).filter(([, end]) => end * DAY > now));
    if (live.flatMap(([, hashes]) => hashes.split(' ')).length < PAGE_SIZE) return { ...index, words, pages };
    const value = JSON.stringify({ v: 1, words });
    // Named by its content, so that processes which race write the same page.
    const key = createHash('sha256').update(value).digest().toString('base64url', 0, 9);
    const end = Math.max(...live.map(([day]) => Number(day)));
    await this.link.call((store, at) => store.putMany(this.#space, [{ key, entry: kept(value, end * DAY) }], at));
    return { ...index, words: {}, pages: { ...pages, [key]: end } };
  }

  /** Gives whether it won. Either way this copy is then up to date. */
  async #replace(next: Index): Promise<boolean> {
    const entry = kept(JSON.stringify(next), Infinity);
    const found = await this.link.call((store, now) => store.swap(this.#space, INDEX, this.#stored, entry, now));
    await this.#take(found === true ? entry.value : found);
    return found === true;
  }

  async #take(stored: string | undefined): Promise<void> {
    if (stored === this.#stored) return;
    const index = decode<Index>(stored) ?? NO_WORDS;
    const isNewRound = index.round !== this.round;
    const keys = Object.keys(index.pages);
    const unread = keys.filter((key) => isNewRound || !this.#pagesRead.has(key));
    const pages = await Promise.all(unread.map(async (key) => decode<{ words: Listing }>(await this.#get(key))));
    if (isNewRound) {
      this.round = index.round;
      this.#ends.clear();
      this.onClear?.();
    }
    for (const page of [...pages, index]) this.#learn(page?.words ?? {});
    this.#pagesRead = new Set(keys);
    this.#stored = stored;
  }

  #learn(words: Listing): void {
    for (const [day, hashes] of Object.entries(words)) {
      const end = Number(day);
      for (const hash of hashes.split(' ')) if (end > (this.#ends.get(hash) ?? 0)) this.#ends.set(hash, end);
    }
  }

  #get(key: string): Promise<string | undefined> {
    const get = (store: Store, now: number): Promise<string | undefined> => store.get(this.#space, key, now);
    return this.link.call(get, 'quick', get);
  }

  #inTurn<T>(run: () => Promise<T>): Promise<T> {
    const result = this.#last.then(run);
    this.#last = result.catch(() => {});
    return result;
  }
}

/** Held as a ban, which no flood evicts. */
export function kept(value: string, until: number): StoreEntry {
  return { value, expiresAt: until, hold: { kind: 'ban', until } };
}

export function decode<T>(value: string | undefined): T | undefined {
  if (value === undefined) return undefined;
  if (!value.startsWith('{"v":1,')) throw unreadableRecord();
  return JSON.parse(value) as T;
}

import { DAY } from '../../options/duration.js';
import type { StoreLink } from '../../sync/store-link.js';
import { decode, kept, SprayedWords } from './sprayed-words.js';

/** A word under each secret, the current one first. */
export type Hashes = readonly [string, ...string[]];

/** `end` is a day, counted from 1970. */
type Stored = { v: 1; round: number; count: number; end: number };

/** What this process knows of a word that is not yet among the sprayed. */
interface Tally {
  readonly hashes: Hashes;
  readonly round: number;
  /** Hashes of the names that it was wrong on here. They never leave the process. */
  readonly names: string[];
  /** What the store last had, and what it has yet to be told. */
  stored: number;
  unsent: number;
  end: number;
  saving?: Promise<void>;
}

/** On how many names each word has been wrong. Only wrong answers reach a word's record, and only by a swap. */
export class WordCounts {
  readonly sprayed: SprayedWords;
  /** Hears of each sprayed word that this process is the one to report. */
  onSprayed: ((until: number, isFirstToday: boolean) => Promise<unknown> | undefined) | undefined;
  readonly #tallies = new Map<string, Tally>();
  readonly #space: string;

  constructor(
    private readonly link: StoreLink,
    private readonly rules: { readonly limit: number; readonly within: number },
  ) {
    this.#space = link.space('words');
    this.sprayed = new SprayedWords(link);
    this.sprayed.onClear = () => this.#tallies.clear();
    link.afterOutage(async () => {
      for (const tally of this.#tallies.values()) {
        if (tally.unsent > 0 || tally.stored >= rules.limit) await this.#save(tally);
      }
    });
  }

  /** On how many more names the word may be wrong, as far as this process knows. At 0 it is sprayed. */
  left(hashes: Hashes, now: number): number {
    if (this.sprayed.has(hashes, now)) return 0;
    const tally = this.#current(hashes, now);
    return Math.max(0, this.rules.limit - (tally ? tally.stored + tally.unsent : 0));
  }

  /** Holds here at once. The promise rejects if the store is down, and the count is then sent when it is back. */
  add(hashes: Hashes, name: string, now: number): Promise<void> | undefined {
    if (this.left(hashes, now) === 0) return undefined;
    // Rounded up to a whole day, so that nothing stored tells when a name was tried.
    const end = Math.ceil((now + this.rules.within) / DAY);
    const { round } = this.sprayed;
    const tally = this.#current(hashes, now) ?? { hashes, round, names: [], stored: 0, unsent: 0, end };
    if (tally.names.includes(name)) return undefined;
    tally.names.push(name);
    tally.unsent++;
    this.#tallies.set(hashes[0], tally);
    return this.#save(tally);
  }

  #current([hash]: Hashes, now: number): Tally | undefined {
    const tally = this.#tallies.get(hash);
    return tally && tally.end * DAY > now ? tally : undefined;
  }

  /** The wrong answers of a burst are written together. */
  #save(tally: Tally): Promise<void> {
    const save = async (): Promise<void> => {
      try {
        await this.#send(tally);
        while (tally.unsent > 0) await this.#send(tally);
      } finally {
        tally.saving = undefined;
      }
    };
    tally.saving ??= save();
    return tally.saving;
  }

  async #send(tally: Tally): Promise<void> {
    const [hash, ...older] = tally.hashes;
    const earlier = await Promise.all(older.map((key) => this.#underOlderSecret(key, tally.round)));
    const sent = tally.unsent;
    const record = await this.#increase(tally, sent);
    const all = [record, ...earlier.filter((one) => one !== undefined)];
    tally.unsent -= sent;
    tally.stored = all.reduce((sum, { count }) => sum + count, 0);
    tally.end = Math.min(...all.map(({ end }) => end));
    if (tally.stored < this.rules.limit) return;
    const added = await this.sprayed.add(hash, tally.end, record.round);
    if (this.#tallies.get(hash) === tally) this.#tallies.delete(hash);
    if (added !== 'known') await this.onSprayed?.(tally.end * DAY, added === 'first today');
  }

  /** A write that a client sends twice counts twice, which errs on the safe side. */
  async #increase({ hashes: [hash], round, end }: Tally, by: number): Promise<Stored> {
    let expected: string | undefined;
    for (;;) {
      const before = inRound(expected, round) ?? { v: 1, round, count: 0, end };
      const next = { ...before, count: before.count + by };
      const entry = kept(JSON.stringify(next), next.end * DAY);
      const found = await this.link.call((store, now) => store.swap(this.#space, hash, expected, entry, now));
      if (found === true) return next;
      expected = found;
    }
  }

  /** Swapping nothing for nothing gives what is there. */
  async #underOlderSecret(hash: string, round: number): Promise<Stored | undefined> {
    const found = await this.link.call((store, now) => store.swap(this.#space, hash, undefined, undefined, now));
    return found === true ? undefined : inRound(found, round);
  }
}

/** A record from before all was cleared counts for nothing. */
function inRound(value: string | undefined, round: number): Stored | undefined {
  const stored = decode<Stored>(value);
  return stored && stored.round >= round ? stored : undefined;
}

import { randomBytes } from 'node:crypto';
import { HOUR } from '../options/duration.js';
import type { BackgroundTasks } from './background.js';
import type { CircuitBreaker } from './circuit-breaker.js';

type Counts = Map<string, number>;
type Hour = { totals: Counts; tops: Map<string, Counts> };
/** `writeId` tells a write that was sent twice from another process's write of the same figures. */
type Stored = { v: 1; writeId?: string; totals: [string, number][]; tops: [string, [string, number][]][] };

export interface HourlyReport {
  /** The last 24 hours, oldest first. The last is the one under way. */
  hours: { start: Date; totals: Record<string, number> }[];
  /** For each ranking, the items with the highest counts in those hours. A count may be low, never high. */
  tops: Record<string, { item: string; count: number }[]>;
}

const FLUSH_AFTER = 5000;
/** A host that waits for the write also charges for the wait. */
const FLUSH_AWAITED_AFTER = 250;
const TRACKED = 2000;
const KEPT = 50;

/**
 * Hourly totals and rankings for the console, summed over all processes. They are gathered in bounded memory and
 * written every few seconds, so they cost a request no store call. What a crash or an outage catches is lost.
 */
export class HourlyTotals {
  readonly #space: string;
  #pending = new Map<number, Hour>();
  #timer: NodeJS.Timeout | undefined;
  /** Ends the task that `background` was given for what is pending. */
  #flushed: ((writing: Promise<void>) => void) | undefined;
  #flushing: Promise<void> = Promise.resolve();

  /** With `background`, the wait for each write is one of its tasks, and is short. */
  constructor(
    private readonly breaker: CircuitBreaker,
    name: string,
    private readonly background?: BackgroundTasks,
  ) {
    this.#space = `${name}:activity`;
  }

  count(series: string, now: number, amount = 1): void {
    add(this.#hourOf(now).totals, series, amount);
  }

  rank(ranking: string, item: string, now: number): void {
    const { tops } = this.#hourOf(now);
    const counts = tops.get(ranking) ?? new Map<string, number>();
    tops.set(ranking, counts);
    add(counts, item.length > 200 ? item.slice(0, 200) : item, 1);
    if (counts.size >= TRACKED) tops.set(ranking, new Map(highest(counts, KEPT * 2)));
  }

  async report(now: number): Promise<HourlyReport> {
    await this.flush();
    const starts = Array.from({ length: 24 }, (_, index) => (Math.floor(now / HOUR) - 23 + index) * HOUR);
    const day = emptyHour();
    const hours = await Promise.all(
      starts.map(async (start) => {
        const value = await this.breaker.call((store, at) => store.get(this.#space, String(start), at), 'listing');
        merge(day, value);
        return { start: new Date(start), totals: Object.fromEntries(merge(emptyHour(), value).totals) };
      }),
    );
    const ranked = (counts: Counts) => highest(counts, 10).map(([item, count]) => ({ item, count }));
    return { hours, tops: Object.fromEntries([...day.tops].map(([ranking, counts]) => [ranking, ranked(counts)])) };
  }

  /** Writes what has gathered. Never rejects: the breaker reports failures. */
  flush(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const pending = this.#pending;
    this.#pending = new Map();
    for (const [start, hour] of pending) {
      this.#flushing = this.#flushing.then(() => this.#write(start, encode(hour))).catch(() => {});
    }
    this.#flushed?.(this.#flushing);
    this.#flushed = undefined;
    return this.#flushing;
  }

  #hourOf(now: number): Hour {
    const start = Math.floor(now / HOUR) * HOUR;
    let hour = this.#pending.get(start);
    if (!hour) {
      hour = emptyHour();
      this.#pending.set(start, hour);
      if (!this.#timer) this.#flushLater();
    }
    return hour;
  }

  #flushLater(): void {
    const wait = this.background ? FLUSH_AWAITED_AFTER : FLUSH_AFTER;
    // Behind the last write, or a slow store would gather a queue.
    this.#timer = setTimeout(() => this.#flushing.then(() => this.flush()), wait);
    if (!this.background) return void this.#timer.unref();
    this.background.add(
      new Promise<void>((resolve) => {
        this.#flushed = resolve;
      }),
    );
  }

  async #write(start: number, gathered: string): Promise<void> {
    let found: true | string | undefined;
    while (found !== true) {
      const expected: string | undefined = found;
      const entry = { value: encode(merge(merge(emptyHour(), expected), gathered)), expiresAt: start + 25 * HOUR };
      found = await this.breaker.call(
        (store, now) => store.swap(this.#space, String(start), expected, entry, now),
        'listing',
      );
      // The write was sent twice.
      if (found === entry.value) return;
    }
  }
}

function emptyHour(): Hour {
  return { totals: new Map(), tops: new Map() };
}

function add(counts: Counts, key: string, amount: number): void {
  counts.set(key, (counts.get(key) ?? 0) + amount);
}

function highest(counts: Counts, most: number): [string, number][] {
  return [...counts].sort((a, b) => b[1] - a[1]).slice(0, most);
}

function encode({ totals, tops }: Hour): string {
  const stored: Stored = {
    v: 1,
    totals: [...totals],
    tops: [...tops].map(([name, top]) => [name, highest(top, KEPT)]),
    writeId: randomBytes(6).toString('base64url'),
  };
  return JSON.stringify(stored);
}

function merge(into: Hour, value: string | undefined): Hour {
  if (value === undefined) return into;
  const { totals, tops } = JSON.parse(value) as Stored;
  for (const [series, count] of totals) add(into.totals, series, count);
  for (const [ranking, items] of tops) {
    const counts = into.tops.get(ranking) ?? new Map<string, number>();
    into.tops.set(ranking, counts);
    for (const [item, count] of items) add(counts, item, count);
  }
  return into;
}

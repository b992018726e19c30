type Window = { count: number; resetAt: number };

/** Windows that began in one stretch of time. `until` is when the last of them ends. */
type Generation = { windows: Map<number | string, Window>; until: number };

const generation = (): Generation => ({ windows: new Map(), until: 0 });

/**
 * Counts in this process, without a promise. A store's `increment` costs several times as much, most of it in keeping
 * keys in order of use. Here each rule has two generations, and the older one goes whole.
 */
export class LocalCounters {
  readonly #byRule = new Map<string, { young: Generation; old: Generation }>();
  #begun = 0;

  /** Keeps at most `capacity` counts. A count outlives at least half as many new ones. */
  constructor(private readonly capacity: number) {}

  add(ruleId: string, client: number | string, within: number, now: number): number {
    let counts = this.#byRule.get(ruleId);
    if (!counts) {
      counts = { young: generation(), old: generation() };
      this.#byRule.set(ruleId, counts);
    }
    const recent = counts.young.windows.get(client);
    if (recent && recent.resetAt > now) return ++recent.count;
    const earlier = counts.old.windows.get(client);
    const window = earlier && earlier.resetAt > now ? earlier : { count: 0, resetAt: now + within };
    if (counts.old.until <= now) [counts.old, counts.young] = [counts.young, generation()];
    counts.young.windows.set(client, window);
    counts.young.until = Math.max(counts.young.until, window.resetAt);
    if (!recent) this.#makeRoom();
    return ++window.count;
  }

  clear(ruleId: string, client: number | string): void {
    const counts = this.#byRule.get(ruleId);
    counts?.young.windows.delete(client);
    counts?.old.windows.delete(client);
  }

  #makeRoom(): void {
    if (++this.#begun < this.capacity / 2) return;
    this.#begun = 0;
    for (const counts of this.#byRule.values()) [counts.old, counts.young] = [counts.young, generation()];
  }
}

import { badInput } from '../errors.js';
import { show } from '../options/check.js';
import { DAY } from '../options/duration.js';
import { type Page, type Paging, packCursor, page, pageSize, unpackCursor } from '../options/paging.js';
import type { BackgroundTasks } from './background.js';
import type { CircuitBreaker } from './circuit-breaker.js';

/** Who made a change and why, for the audit log. */
export type Note = { by?: string; reason?: string };

export type AuditEntry = Note & {
  at: Date;
  action: string;
  /** The account's name, or the address. */
  target: string;
  /** When a lock or ban ends, if it does. */
  until?: Date;
  /** Whether the policy made the change, rather than a person or the application. */
  automatic: boolean;
};

export type AuditQuery = Paging & {
  /** Looked for in the action, the target, `by` and `reason`, in any letter case. */
  search?: string;
  automatic?: boolean;
};

type Stored = Note & { v: 1; at: number; action: string; target: string; until?: number };

/** `until` may be `Infinity`. `at` is now, unless the change was made earlier. `dayOnly` keeps no time of day. */
export type AuditChange = Note & { action: string; target: string; until?: number; at?: number; dayOnly?: boolean };

const MOST_UNWRITTEN = 10_000;
const LONGEST = { by: 200, reason: 1000 };

/** Throws for a note that cannot be kept whole. Call it before making the change. */
export function checkNote(note: Note): Note {
  const checked: Note = {};
  for (const field of ['by', 'reason'] as const) {
    const text: unknown = note[field];
    if (text === undefined || text === '') continue;
    if (typeof text !== 'string' || text.length > LONGEST[field]) {
      throw badInput(`"${field}" must be text of at most ${LONGEST[field]} characters, but is ${show(text)}.`);
    }
    checked[field] = text;
  }
  return checked;
}

/**
 * The state changes of one lockout or firewall. Automatic ones have a log of their own, so that an attack cannot
 * push an administrator's entries out of a bounded store.
 */
export class AuditLog {
  readonly #unwritten: [AuditChange, automatic: boolean][] = [];

  constructor(
    private readonly breaker: CircuitBreaker,
    private readonly background: BackgroundTasks,
    private readonly name: string,
    private readonly retention: number,
  ) {}

  /** Rejects if the store is down. */
  write(change: AuditChange, automatic = false): Promise<void> {
    return this.breaker.call((store, now) => {
      const { action, target, by, reason, until, dayOnly, at: time = now } = change;
      const at = dayOnly ? Math.floor(time / DAY) * DAY : time;
      const stored: Stored = { v: 1, at, action, target, by, reason, until: until === Infinity ? undefined : until };
      const label = [action, target, by, reason].join('\n').toLowerCase().slice(0, 2048).toWellFormed();
      const entry = { value: JSON.stringify(stored), expiresAt: (dayOnly ? at + DAY : now) + this.retention, label };
      return store.append(this.logName(automatic), entry, now);
    }, 'listing');
  }

  /** Never rejects: an entry that cannot be written is kept until the store is back. */
  async record(change: AuditChange, automatic = false): Promise<void> {
    const dated = { at: this.breaker.now(), ...change };
    try {
      await this.write(dated, automatic);
      if (this.#unwritten.length > 0) this.background.add(this.retry());
    } catch {
      if (!automatic || this.#unwritten.length < MOST_UNWRITTEN) this.#unwritten.push([dated, automatic]);
    }
  }

  async retry(): Promise<void> {
    for (const [change, automatic] of this.#unwritten.splice(0)) await this.record(change, automatic);
  }

  /** The entries of several logs as one, newest first. */
  static async list(logs: readonly AuditLog[], query: AuditQuery = {}): Promise<Page<AuditEntry>> {
    const limit = pageSize(query);
    const search = query.search?.toLowerCase().toWellFormed() || undefined;
    const kinds = query.automatic === undefined ? [false, true] : [query.automatic];
    const sources = logs.flatMap((log) => kinds.map((automatic) => ({ log, automatic })));
    const isPositions = (value: unknown): value is (number | null)[] =>
      Array.isArray(value) &&
      value.length === sources.length &&
      value.every((one) => one === null || (Number.isSafeInteger(one) && one >= 0));
    const positions = query.cursor ? unpackCursor(query.cursor, isPositions) : sources.map(() => null);

    const queues = await Promise.all(
      sources.map(async ({ log, automatic }, index) => {
        const wanted = { before: positions[index] ?? undefined, search, limit: limit + 1 };
        const rows = await log.breaker.call((store, now) => store.read(log.logName(automatic), wanted, now), 'listing');
        return rows.map(({ position, value }) => ({ index, position, entry: toEntry(value, automatic) }));
      }),
    );
    const items: AuditEntry[] = [];
    while (items.length < limit) {
      // Each log keeps its own order, even where the clocks of its writers disagree.
      const [newest] = queues.flatMap((queue) => queue.slice(0, 1)).sort((a, b) => +b.entry.at - +a.entry.at);
      if (!newest) break;
      queues[newest.index]?.shift();
      positions[newest.index] = newest.position;
      items.push(newest.entry);
    }
    return page(items, queues.some((queue) => queue.length > 0) ? packCursor(positions) : undefined);
  }

  private logName(automatic: boolean): string {
    return `${this.name}:${automatic ? 'audit-auto' : 'audit'}`;
  }
}

function toEntry(value: string, automatic: boolean): AuditEntry {
  const { v: _version, at, until, ...rest } = JSON.parse(value) as Stored;
  return { at: new Date(at), ...rest, ...(until === undefined ? {} : { until: new Date(until) }), automatic };
}

import type { Page } from '../options/paging.js';

/**
 * Why a record matters, which is all that a store knows of it. A `lock` or a `disable` is made automatically, so a
 * stranger can cause any number of them. A `ban` is an administrator's doing and must never be evicted.
 */
export type HoldKind = 'lock' | 'disable' | 'ban';

/** A record as it is written. Times are milliseconds since 1970, or `Infinity`. */
export interface StoreEntry {
  /** Well-formed Unicode without NUL, up to 1 MB. Not empty. */
  value: string;
  /** From this time on the record counts as absent. */
  expiresAt: number;
  /** Until `until`, scans find the record under `kind`. Without it, and after that, it is a `counter`. */
  hold?: { kind: HoldKind; until: number };
  /** What `search` looks in, if not the key. Any well-formed Unicode, up to 1,024 characters. */
  label?: string;
}

export interface ScanQuery {
  kind: HoldKind | 'counter';
  /** Only records whose label (or key) holds this text, letter for letter. No character is a wildcard. */
  search?: string;
  /** A hint that may be ignored: a record whose key begins with this is wanted only if the key holds `search` too. */
  keyedPrefix?: string;
  cursor?: string;
  limit: number;
}

export interface LogEntry {
  /** As a record's value. */
  value: string;
  expiresAt: number;
  /** What `search` looks in. Any well-formed Unicode, up to 2,048 characters. */
  label?: string;
}

export interface LogQuery {
  /** Entries past this position, oldest first. Without it, entries come newest first. */
  after?: number;
  /** Only entries before this position. */
  before?: number;
  /** Only entries whose label holds this text, letter for letter. */
  search?: string;
  limit: number;
}

/**
 * Where state lives. A store knows no policy, and reads no clock to judge expiry: each call brings `now`.
 * `space` and `log` are up to 100 ASCII letters, digits and `._:-`. A `key` is any well-formed Unicode, NUL
 * included, of up to 1,024 characters. All three are compared exactly. A store that cannot answer rejects.
 */
export interface Store {
  /** `false` if the state lives in this process alone, which also means that it cannot be unreachable. */
  readonly shared: boolean;

  get(space: string, key: string, now: number): Promise<string | undefined>;

  /**
   * Atomic compare-and-set. If the record's value is `expected` (`undefined`: there is none), writes `next`
   * (`undefined`: deletes) and gives `true`. Otherwise changes nothing and gives the value that it found.
   */
  swap(
    space: string,
    key: string,
    expected: string | undefined,
    next: StoreEntry | undefined,
    now: number,
  ): Promise<true | string | undefined>;

  /** Writes up to 1,000 records with distinct keys, whatever is there. Each is atomic; the whole need not be. */
  putMany(space: string, records: readonly { key: string; entry: StoreEntry }[], now: number): Promise<void>;

  /**
   * Atomically adds one to a count. The first call starts a window of `windowMs`, and the first after its end
   * starts anew. Counts live apart from records: only `increment` and `resetCount` see them.
   */
  increment(space: string, key: string, windowMs: number, now: number): Promise<{ count: number; resetAt: number }>;

  resetCount(space: string, key: string): Promise<void>;

  /**
   * Up to `limit` live records of one kind, in an order of the store's choosing. A record that does not change
   * during the scan is on exactly one page. A cursor that the store did not give rejects with code `BAD_INPUT`.
   */
  scan(space: string, query: ScanQuery, now: number): Promise<Page<{ key: string; value: string }>>;

  /**
   * Adds to a log. Each entry's position is one more than the one before, and no entry is seen before those ahead
   * of it. Only after a log has expired or been lost may positions jump, and then only forward.
   */
  append(log: string, entry: LogEntry, now: number): Promise<void>;

  /** Up to `limit` live entries. Fewer means that there are no more. */
  read(log: string, query: LogQuery, now: number): Promise<{ position: number; value: string }[]>;

  /** Deletes one batch of whatever has expired, and gives its size: 0 when nothing is left to do. */
  prune(now: number): Promise<number>;

  /** For a bounded store: whether it has run out of room for locks, and what it does about that. */
  pressure?(now: number): 'evicting' | 'refusing' | undefined;
}

export const DIAGNOSTICS = Symbol.for('passport-lockout.diagnostics');

/** What `doctor` can ask one of our own stores, under that symbol. */
export interface Diagnostics {
  /** The `maxmemory-policy` of each Redis server. */
  evictionPolicies?(): Promise<string[]>;
  /** Whether the database ends with its connection. */
  isTemporary?(): boolean;
}

export function withDiagnostics(store: Store, diagnostics: Diagnostics): Store {
  return Object.assign(store, { [DIAGNOSTICS]: diagnostics });
}

export const STORE_METHODS = [
  'get',
  'swap',
  'putMany',
  'increment',
  'resetCount',
  'scan',
  'append',
  'read',
  'prune',
] as const;

/** How a shared store writes `Infinity`. A BIGINT, Lua's numbers and a sorted set's scores all hold it exactly. */
export const NEVER = Number.MAX_SAFE_INTEGER;

export function encodeDeadline(time: number): number {
  return Math.min(Math.max(Math.ceil(time), 0), NEVER);
}

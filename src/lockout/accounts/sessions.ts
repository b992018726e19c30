import { StoreUnavailableError } from '../../errors.js';
import { DAY } from '../../options/duration.js';
import type { StoreLink } from '../../sync/store-link.js';
import { isDisabled } from '../policy/reserve.js';
import { hasBan } from '../policy/status.js';
import type { Settings } from '../settings.js';
import type { BanReplication } from '../state/ban-replication.js';
import { unreadableRecord } from '../state/format.js';
import type { EnabledFlag } from './enabled-flag.js';
import type { Subject } from './lookup.js';

/** Longer than any session lies idle, and yet an end, so that a lifted ban leaves nothing behind for good. */
const MARK_LIFE = 3650 * DAY;

/** `ended`: the session began before a ban. `stamp` is the one given or, for a session that had none, the one to keep. */
export type Standing = { readonly disabled: boolean; readonly ended: boolean; readonly stamp: number };

/**
 * Lets a ban end the sessions that began before it, even after it has been lifted. Each ban raises the account's mark,
 * a session keeps the mark that it began under, and so no two clocks are compared. The mark has a record of its own,
 * since an earlier release deletes a lock record that it sees no more use for. A mark is also a time on the real
 * clock, for hosts whose sessions keep nothing but when they began.
 */
export class SessionMarks {
  readonly #space: string;
  /** By key: the last read that was asked for. While it waits for the one before, it serves all who ask. */
  readonly #reads = new Map<string, { mark: Promise<number>; begun: boolean }>();
  #lastTime = 0;

  constructor(
    private readonly settings: Settings,
    private readonly link: StoreLink,
    private readonly enabledFlag: EnabledFlag,
    private readonly replication: BanReplication,
  ) {
    this.#space = link.space('last-bans');
  }

  /** What a session that begins now is to keep. */
  async stamp(subject: Subject): Promise<number> {
    const standing = await this.standing(subject).catch(unlessOutage);
    // A ban that came between the check and this must end the session too.
    return standing?.ended ? -1 : (standing?.stamp ?? this.#time());
  }

  async standing(subject: Subject, kept?: number): Promise<Standing> {
    const { now, onStoreError } = this.settings;
    const reading = this.#read(subject.key);
    const [state, mark] = await Promise.all([
      this.enabledFlag.stateOf(subject),
      onStoreError === 'fallback' ? reading.catch(unlessOutage) : reading,
      this.replication.sync(now()),
    ]);
    // A mark is never before its ban, so in an outage the time will do.
    const stamp = kept ?? mark ?? this.#time();
    const isOlder = mark !== undefined && stamp < mark;
    const banned = hasBan(state.record, state.enabled);
    // A ban that was made in the database, or by an earlier release, has raised no mark.
    if (banned && kept !== undefined && !isOlder) await this.raise(subject.key).catch(unlessOutage);
    return { disabled: !state.enabled || isDisabled(state.record, now()), ended: banned || isOlder, stamp };
  }

  /** For a request that has no session. */
  async isDisabled(subject: Subject): Promise<boolean> {
    const { now } = this.settings;
    const [{ enabled, record }] = await Promise.all([this.enabledFlag.stateOf(subject), this.replication.sync(now())]);
    return !enabled || isDisabled(record, now());
  }

  /** Ends every session that has begun so far. */
  raise(key: string): Promise<void> {
    return this.#write(key, (last, now) => Math.max(last + 1, now));
  }

  forget(key: string): Promise<void> {
    return this.#write(key, () => undefined);
  }

  /** Never the same twice, so that a login and a ban in one millisecond keep their order. */
  #time(): number {
    this.#lastTime = Math.max(Date.now(), this.#lastTime + 0.001);
    return this.#lastTime;
  }

  #read(key: string): Promise<number> {
    const last = this.#reads.get(key);
    if (last && !last.begun) return last.mark;
    const run = async (): Promise<number> => {
      read.begun = true;
      try {
        return markIn(await this.link.call((store, now) => store.get(this.#space, key, now)));
      } finally {
        if (this.#reads.get(key) === read) this.#reads.delete(key);
      }
    };
    const read = { mark: Promise.resolve(last?.mark).then(run, run), begun: false };
    this.#reads.set(key, read);
    return read.mark;
  }

  async #write(key: string, next: (last: number, now: number) => number | undefined): Promise<void> {
    for (let found: true | string | undefined; found !== true; ) {
      const expected: string | undefined = found;
      const at = next(markIn(expected), this.#time());
      const hold = { kind: 'ban', until: this.link.now() + MARK_LIFE } as const;
      const entry = at === undefined ? at : { value: JSON.stringify({ v: 1, at }), expiresAt: hold.until, hold };
      found = await this.link.call((store, now) => store.swap(this.#space, key, expected, entry, now));
    }
  }
}

function markIn(value: string | undefined): number {
  if (value === undefined) return 0;
  if (!value.startsWith('{"v":1,')) throw unreadableRecord();
  return (JSON.parse(value) as { at: number }).at;
}

function unlessOutage(error: unknown): undefined {
  if (error instanceof StoreUnavailableError) return undefined;
  throw error;
}

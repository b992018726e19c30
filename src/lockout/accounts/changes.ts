import { badInput, LockoutError } from '../../errors.js';
import type { Emitter } from '../../events.js';
import { asInput, checkBoolean, checkKeys, show } from '../../options/check.js';
import { type Duration, parseDuration } from '../../options/duration.js';
import { allPages } from '../../sync/all-pages.js';
import { checkNote, type Note } from '../../sync/audit-log.js';
import type { RefusalCache } from '../budgets/refusal-cache.js';
import { idIn, idKey, isNameKey, type Names } from '../names.js';
import { automaticDisable, changeAs, DEVICE_LIFE, type LockRecord } from '../policy/record.js';
import { hasBan } from '../policy/status.js';
import { type Lift, lift, withoutLinks } from '../policy/unlock.js';
import { type Settings, warnOfMemoryStore } from '../settings.js';
import { labelOf } from '../state/format.js';
import type { LockRecords } from '../state/lock-records.js';
import type { Account, AccountRef, LockoutEvents } from '../types.js';
import type { Allowlist } from './allowlist.js';
import type { EnabledFlag } from './enabled-flag.js';
import { type AccountLookup, isEnabled, isId, type Subject, withOwner } from './lookup.js';
import type { SessionMarks } from './sessions.js';

type Which = { id: Account['id'] } | { username: string };

const NOTE = ['by', 'reason'];

function unknownAccount(username: string, advice = ''): LockoutError {
  return new LockoutError(`There is no account named ${show(username)}.${advice}`, 'UNKNOWN_ACCOUNT', 404);
}

/** An administrator's changes. Each needs the store, holds in this process at once, and lands in the audit log. */
export class AccountChanges {
  constructor(
    private readonly settings: Settings,
    private readonly events: Emitter<LockoutEvents>,
    private readonly records: LockRecords,
    private readonly lookup: AccountLookup,
    private readonly enabledFlag: EnabledFlag,
    private readonly allowlist: Allowlist,
    private readonly cache: RefusalCache,
    private readonly sessions: SessionMarks,
  ) {}

  /** Gives whether there was anything to lift. */
  async unlock(who: AccountRef, options: Note & { automaticOnly?: boolean } = {}): Promise<boolean> {
    checkKeys('unlock', options, [...NOTE, 'automaticOnly']);
    const automaticOnly = checkBoolean('unlock: automaticOnly', options.automaticOnly ?? false);
    const note = checkNote(options);
    const { subject, names } = await this.lookup.identify(who);
    if (automaticOnly) return this.lift(subject, names, 'automatic', note);
    const record = await this.records.read(subject.key, 'throw');
    // A ban that was made in the database, or by an earlier release, has ended no idle session yet.
    if (hasBan(record, isEnabled(subject))) await this.sessions.raise(subject.key);
    return this.lift(subject, names, 'all', note);
  }

  /** Lifts what failures in one other scope caused, where the host knows that a new password answers them. */
  async unlockScope(who: AccountRef, scope: string, note: Note = {}): Promise<boolean> {
    const { subject, names } = await this.lookup.identify(who);
    return this.lift(subject, names, { scope }, checkNote(note));
  }

  /** Devices and links go first, so that none made under the old password gets the tries that come back. */
  async passwordChanged(who: AccountRef, options: Note = {}): Promise<void> {
    checkKeys('passwordChanged', options, NOTE);
    const note = checkNote(options);
    const { subject, names } = await this.lookup.identify(who);
    if (this.settings.accounts && !subject.account) throw unknownAccount(names.typed);
    // A password that was wrong may now be the right one, so its hash goes.
    const more = (record: LockRecord): LockRecord => ({ ...withoutLinks(record), repeats: undefined });
    await this.#endDevices(subject, more, () => this.#audit('forget-devices', subject, note));
    await this.lift(subject, names, 'automatic', note);
  }

  async lift(subject: Subject, names: Names, kind: Lift, note: Note): Promise<boolean> {
    const report = (): Promise<void> => {
      this.events.emit('unlocked', { username: subject.username, ...note });
      return this.#audit('unlock', subject, note);
    };
    let lifted = false;
    try {
      lifted = await this.#liftShared(names, kind);
      lifted = (await this.enabledFlag.lift(subject, kind, report)) || lifted;
    } finally {
      this.cache.clear();
    }
    if (lifted) await report();
    return lifted;
  }

  /** In the records that the name shares with other spellings. */
  async #liftShared(names: Names, kind: Lift): Promise<boolean> {
    let lifted = false;
    for (const { subject, variant } of await this.lookup.sharedRecords(names)) {
      const step = changeAs(variant, (record) => [lift(record, kind, this.settings.rules, variant), undefined]);
      const { before, record } = await this.records.update(subject.key, step, { onOutage: 'throw' });
      lifted ||= record !== before;
    }
    return lifted;
  }

  async disable(who: AccountRef, options: Note & { for?: Duration } = {}): Promise<void> {
    const { settings, events } = this;
    checkKeys('disable', options, [...NOTE, 'for']);
    const note = checkNote(options);
    const until = settings.now() + asInput(() => parseDuration('"for"', options.for ?? 'forever', { forever: true }));
    const { subject } = await this.lookup.identify(who);
    const forGood = until === Infinity;
    const id = this.records.ids.next();
    const ban = (record: LockRecord): Partial<LockRecord> => {
      const automatic = settings.accounts ? undefined : automaticDisable(record);
      return forGood ? { disabled: { id, cause: 'admin', automatic, note } } : { bannedUntil: until };
    };
    const wasApplied = (found: LockRecord): boolean =>
      forGood ? found.disabled?.id === id : found.bannedUntil === until;
    await this.#set(subject, ban, wasApplied, async (record) => {
      if (forGood) await this.enabledFlag.write(subject, record);
      warnOfMemoryStore(settings, events, forGood ? 'ban' : 'timed ban');
      // A disable that was there before outlasts a timed ban.
      const lasts = forGood || record.disabled !== undefined || subject.account?.enabled === false;
      const ends = lasts ? {} : { until: new Date(until) };
      events.emit('disabled', { username: subject.username, cause: 'admin', ...ends, ...note });
      await this.#audit('disable', subject, { until: lasts ? Infinity : until, ...note });
      // After the ban, so that no session can begin between the two.
      await this.sessions.raise(subject.key);
    });
  }

  async forgetDevices(who: AccountRef, options: Note = {}): Promise<void> {
    checkKeys('forgetDevices', options, NOTE);
    const note = checkNote(options);
    const { subject } = await this.lookup.identify(who);
    await this.#endDevices(subject, withoutLinks, () => this.#audit('forget-devices', subject, note));
  }

  async setAllowed(username: string, allowed: boolean, options: Note = {}): Promise<void> {
    const { settings, allowlist } = this;
    checkKeys(allowed ? 'allowlist.add' : 'allowlist.remove', options, NOTE);
    const note = checkNote(options);
    const subject = await this.lookup.lookUp(username);
    const unknown = settings.accounts !== undefined && !subject.account;
    if (unknown && allowed) throw unknownAccount(username);
    let changed = !unknown && (await allowlist.set(subject, allowed));
    if (!changed && !allowed && settings.accounts) {
      for (const key of await allowlist.keysNamed(username)) changed = await allowlist.set({ key, username }, false);
    }
    if (changed) await this.#audit(allowed ? 'allow' : 'disallow', subject, note);
  }

  /** Removes all that is kept of an account, so that whoever gets its id or its name next starts clean. */
  async forget(which: Which, options: Note = {}): Promise<void> {
    checkKeys('forget', which, ['id', 'username']);
    checkKeys('forget', options, NOTE);
    const note = checkNote(options);
    if (Object.keys(which).length !== 1) throw badInput('forget needs either { id } or { username }.');
    for (const subject of 'id' in which ? [await this.#byId(which.id)] : await this.#byName(which.username)) {
      const report = (): Promise<void> => this.#audit('forget', subject, note);
      await this.allowlist.set(subject, false);
      await this.sessions.forget(subject.key);
      await this.#endDevices({ ...subject, account: undefined }, nothingButLeases, report);
    }
  }

  async #byId(id: unknown): Promise<Subject> {
    if (!this.settings.accounts)
      throw badInput('Without "accounts", all is kept under names. Give forget { username }.');
    if (!isId(id)) throw badInput(`forget: id must be a string, a number or a bigint, but is ${show(id)}.`);
    const { owner } = await this.records.read(idKey(id), 'throw');
    return { key: idKey(id), username: owner?.name ?? String(id), account: undefined };
  }

  async #byName(username: string): Promise<Subject[]> {
    const names = this.lookup.namesOf(username);
    const subject = await this.lookup.resolve(names);
    // Other spellings' failures may be guesses at somebody else.
    await this.#liftShared(names, 'automatic');
    if (subject.account || !this.settings.accounts) return [subject];
    // The row is gone already, so its id is known only where something was stored with its name.
    const keys = new Set([...(await this.allowlist.keysNamed(username)), ...(await this.#keysOwnedBy(username))]);
    // An account that once had the name, and is still there, is somebody else.
    for (const key of keys) if (await this.#exists(key)) keys.delete(key);
    if (keys.size === 0)
      throw unknownAccount(username, ' Give forget its { id }, or call it before deleting the account.');
    return [...keys].map((key) => ({ key, username, account: undefined }));
  }

  async #exists(key: string): Promise<boolean> {
    const { owner } = await this.records.read(key, 'throw');
    // The allowlist does not keep the type of an id.
    const types = owner ? [owner.type] : /^i:-?\d+$/.test(key) ? ['string', 'number', 'bigint'] : ['string'];
    const found = await Promise.allSettled(types.map((type) => this.lookup.findById(idIn(key, type))));
    if (found.every(({ status }) => status === 'rejected')) throw (found[0] as PromiseRejectedResult).reason;
    return found.some((one) => one.status === 'fulfilled' && one.value?.key === key);
  }

  async #keysOwnedBy(username: string): Promise<string[]> {
    const { link, space } = this.records;
    const search = labelOf(username, this.settings) || undefined;
    const keys: string[] = [];
    for (const kind of ['ban', 'disable', 'lock', 'counter'] as const) {
      const scan = (cursor?: string) =>
        link.call((store, now) => store.scan(space, { kind, search, cursor, limit: 1000 }, now), 'listing');
      for await (const items of allPages(scan)) {
        for (const { key, value } of items) {
          if (!isNameKey(key) && this.records.open(value, link.now()).owner?.name === username) keys.push(key);
        }
      }
    }
    return keys;
  }

  /** Starts a new epoch, which no token that exists carries, and sets `more` in the same write. */
  #endDevices(
    subject: Subject,
    more: (record: LockRecord) => Partial<LockRecord>,
    report: () => Promise<void>,
  ): Promise<void> {
    const epoch = { id: this.records.ids.next(), until: this.settings.now() + DEVICE_LIFE };
    return this.#set(
      subject,
      (record) => ({ ...more(record), epoch }),
      (found) => found.epoch?.id === epoch.id,
      report,
    );
  }

  /** `finish` runs once the write is known to have been applied, which after a lost reply is when the store is back. */
  async #set(
    subject: Subject,
    fields: (record: LockRecord) => Partial<LockRecord>,
    wasApplied: (found: LockRecord) => boolean,
    finish: (record: LockRecord) => Promise<void>,
  ): Promise<void> {
    const done = ({ record }: { record: LockRecord }): Promise<void> => {
      this.cache.clear();
      return finish(record);
    };
    const step = (record: LockRecord) => [withOwner({ ...record, ...fields(record) }, subject), undefined] as const;
    await done(await this.records.update(subject.key, step, { onOutage: 'throw', wasApplied, onLateSuccess: done }));
  }

  #audit(action: string, { username }: Subject, details: Note & { until?: number }): Promise<void> {
    return this.records.link.audit.record({ action, target: username, ...details });
  }
}

function nothingButLeases(record: LockRecord): Partial<LockRecord> {
  return {
    ...Object.fromEntries(Object.keys(record).map((field) => [field, undefined])),
    failures: [],
    leases: record.leases,
  };
}

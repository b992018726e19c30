import { LockoutError } from '../../errors.js';
import type { Emitter } from '../../events.js';
import { asInput, checkBoolean, checkKeys, show } from '../../options/check.js';
import { type Duration, parseDuration } from '../../options/duration.js';
import { checkNote, type Note } from '../../sync/audit-log.js';
import type { RefusalCache } from '../attempt/refusal-cache.js';
import type { LockRecord } from '../policy/record.js';
import { DEVICE_LIFE } from '../recovery/device-tokens.js';
import type { Settings } from '../settings.js';
import type { LockRecords } from '../state/lock-records.js';
import type { LockoutEvents } from '../types.js';
import type { Allowlist } from './allowlist.js';
import type { EnabledFlag } from './enabled-flag.js';
import { type AccountLookup, type Subject, withOwner } from './lookup.js';

const NOTE = ['by', 'reason'];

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
  ) {}

  async unlock(username: string, options: Note & { automaticOnly?: boolean } = {}): Promise<void> {
    checkKeys('unlock', options, [...NOTE, 'automaticOnly']);
    const automaticOnly = checkBoolean('unlock: automaticOnly', options.automaticOnly ?? false);
    const note = checkNote(options);
    await this.lift(await this.lookup.lookUp(username), automaticOnly, note);
  }

  async lift(subject: Subject, automaticOnly: boolean, note: Note): Promise<void> {
    const lifted = await this.enabledFlag.lift(subject, automaticOnly).finally(() => this.cache.clear());
    if (!lifted) return;
    this.events.emit('unlocked', { username: subject.username, ...note });
    await this.records.link.audit.record({ action: 'unlock', target: subject.username, ...note });
  }

  async disable(username: string, options: Note & { for?: Duration } = {}): Promise<void> {
    checkKeys('disable', options, [...NOTE, 'for']);
    const note = checkNote(options);
    const until =
      this.settings.now() + asInput(() => parseDuration('"for"', options.for ?? 'forever', { forever: true }));
    const subject = await this.lookup.lookUp(username);
    const forGood = until === Infinity;
    const ban = forGood
      ? { disabled: { id: this.records.ids.next(), cause: 'admin' as const } }
      : { bannedUntil: until };
    const record = await this.#set(subject, ban);
    if (forGood) await this.enabledFlag.write(subject, record);
    if (forGood && !this.settings.accounts) this.warnIfForgetful();
    const ends = forGood ? {} : { until: new Date(until) };
    this.events.emit('disabled', { username: subject.username, cause: 'admin', ...ends, ...note });
    await this.records.link.audit.record({ action: 'disable', target: subject.username, until, ...note });
  }

  async forgetDevices(username: string, options: Note = {}): Promise<void> {
    checkKeys('forgetDevices', options, NOTE);
    const note = checkNote(options);
    const subject = await this.lookup.lookUp(username);
    await this.#set(subject, { epoch: { id: this.records.ids.next(), until: this.settings.now() + DEVICE_LIFE } });
    await this.records.link.audit.record({ action: 'forget-devices', target: subject.username, ...note });
  }

  async setAllowed(username: string, allowed: boolean, options: Note = {}): Promise<void> {
    checkKeys(allowed ? 'allowlist.add' : 'allowlist.remove', options, NOTE);
    const note = checkNote(options);
    const subject = await this.lookup.lookUp(username);
    const unknown = this.settings.accounts !== undefined && !subject.account;
    if (unknown && allowed) {
      throw new LockoutError(`There is no account named ${show(username)}.`, 'UNKNOWN_ACCOUNT', 404);
    }
    let changed = !unknown && (await this.allowlist.set(subject, allowed));
    if (!changed && !allowed && this.settings.accounts) {
      for (const key of await this.allowlist.keysNamed(username))
        changed = await this.allowlist.set({ key, username }, false);
    }
    if (changed)
      await this.records.link.audit.record({
        action: allowed ? 'allow' : 'disallow',
        target: subject.username,
        ...note,
      });
  }

  /** For a disable that lives in the store alone. */
  warnIfForgetful(): void {
    if (this.records.link.shared) return;
    this.events.warn(
      'DISABLE_IN_MEMORY',
      'Disabled accounts are kept only in memory, so a restart re-enables them. Give createLockout "accounts", ' +
        'or a store that lasts.',
    );
  }

  async #set(subject: Subject, fields: Partial<LockRecord>): Promise<LockRecord> {
    const updated = await this.records.update(
      subject.key,
      (now) => [{ ...withOwner(now, subject), ...fields }, undefined],
      'throw',
    );
    this.cache.clear();
    return updated.record;
  }
}

import { LockoutError } from '../../errors.js';
import { asInput, checkBoolean, checkKeys, show } from '../../options/check.js';
import { type Duration, parseDuration } from '../../options/duration.js';
import { checkNote, type Note } from '../../sync/audit-log.js';
import { DEVICE_LIFE } from '../devices.js';
import type { Subject } from '../directory.js';
import type { Parts } from '../engine.js';
import type { LockRecord } from '../policy/record.js';
import { owned } from '../state/column.js';

const NOTE = ['by', 'reason'];

/** An administrator's changes. Each needs the store, holds in this process at once, and lands in the audit log. */
export class Operations {
  constructor(private readonly parts: Parts) {}

  async unlock(username: string, options: Note & { automaticOnly?: boolean } = {}): Promise<void> {
    checkKeys('unlock', options, [...NOTE, 'automaticOnly']);
    const automaticOnly = checkBoolean('unlock: automaticOnly', options.automaticOnly ?? false);
    const note = checkNote(options);
    await this.lift(await this.parts.directory.lookUp(username), automaticOnly, note);
  }

  async lift(subject: Subject, automaticOnly: boolean, note: Note): Promise<void> {
    const { context, column } = this.parts;
    const lifted = await column.lift(subject, automaticOnly).finally(() => context.changes++);
    if (!lifted) return;
    context.events.emit('unlocked', { username: subject.username, ...note });
    await context.link.audit.record({ action: 'unlock', target: subject.username, ...note });
  }

  async disable(username: string, options: Note & { for?: Duration } = {}): Promise<void> {
    const { context, directory, column } = this.parts;
    checkKeys('disable', options, [...NOTE, 'for']);
    const note = checkNote(options);
    const until =
      context.settings.now() + asInput(() => parseDuration('"for"', options.for ?? 'forever', { forever: true }));
    const subject = await directory.lookUp(username);
    const forGood = until === Infinity;
    const ban = forGood ? { disabled: { id: context.newId(), cause: 'admin' as const } } : { bannedUntil: until };
    const record = await this.#set(subject, ban);
    if (forGood && subject.account) await column.write(subject.key, subject.account, record);
    if (forGood && !context.settings.accounts) this.warnIfForgetful();
    const ends = forGood ? {} : { until: new Date(until) };
    context.events.emit('disabled', { username: subject.username, cause: 'admin', ...ends, ...note });
    await context.link.audit.record({ action: 'disable', target: subject.username, until, ...note });
  }

  async forgetDevices(username: string, options: Note = {}): Promise<void> {
    const { context, directory } = this.parts;
    checkKeys('forgetDevices', options, NOTE);
    const note = checkNote(options);
    const subject = await directory.lookUp(username);
    await this.#set(subject, { epoch: { id: context.newId(), until: context.settings.now() + DEVICE_LIFE } });
    await context.link.audit.record({ action: 'forget-devices', target: subject.username, ...note });
  }

  async setAllowed(username: string, allowed: boolean, options: Note = {}): Promise<void> {
    const { context, directory, allowlist } = this.parts;
    checkKeys(allowed ? 'allowlist.add' : 'allowlist.remove', options, NOTE);
    const note = checkNote(options);
    const subject = await directory.lookUp(username);
    const unknown = context.settings.accounts !== undefined && !subject.account;
    if (unknown && allowed) {
      throw new LockoutError(`There is no account named ${show(username)}.`, 'UNKNOWN_ACCOUNT', 404);
    }
    let changed = !unknown && (await allowlist.set(subject, allowed));
    if (!changed && !allowed && context.settings.accounts) {
      for (const key of await allowlist.keysNamed(username)) changed = await allowlist.set({ key, username }, false);
    }
    if (changed)
      await context.link.audit.record({ action: allowed ? 'allow' : 'disallow', target: subject.username, ...note });
  }

  /** For a disable that lives in the store alone. */
  warnIfForgetful(): void {
    const { link, events } = this.parts.context;
    if (link.shared) return;
    events.warn(
      'DISABLE_IN_MEMORY',
      'Disabled accounts are kept only in memory, so a restart re-enables them. Give createLockout "accounts", ' +
        'or a store that lasts.',
    );
  }

  async #set(subject: Subject, fields: Partial<LockRecord>): Promise<LockRecord> {
    const { context, ledger } = this.parts;
    const updated = await ledger.update(
      subject.key,
      (now) => [{ ...owned(now, subject), ...fields }, undefined],
      'strict',
    );
    context.changes++;
    return updated.record;
  }
}

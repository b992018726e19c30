import { isDeepStrictEqual } from 'node:util';
import type { Emitter } from '../../events.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { Disabled, LockRecord } from '../policy/record.js';
import type { AccountState } from '../policy/status.js';
import { isUntouched, type Lift, lift, liftsDisable, markDisable, reenable } from '../policy/unlock.js';
import type { LockRecords, OnOutage } from '../state/lock-records.js';
import type { Account, LockoutEvents } from '../types.js';
import { type AccountLookup, type Subject, withOwner } from './lookup.js';

const RETRY_AFTER = 1000;
const LIFT_TAKES = 10_000;

/**
 * Keeps the store and the `enabled` column in step, with no transaction over both. A disable goes to the store first
 * and is marked once the column has it. Only then does `enabled = true` mean that someone re-enabled the account.
 */
export class EnabledFlag {
  readonly #unwritten = new Map<string, Account>();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    private readonly events: Emitter<LockoutEvents>,
    private readonly link: StoreLink,
    private readonly records: LockRecords,
    private readonly lookup: AccountLookup,
  ) {}

  /** Reads the subject's record and brings it into step with the column. */
  async stateOf(subject: Subject, onOutage: OnOutage = 'configured'): Promise<AccountState> {
    return this.reconcile(subject, await this.records.read(subject.key, onOutage), onOutage);
  }

  async reconcile(subject: Subject, record: LockRecord, onOutage: OnOutage = 'configured'): Promise<AccountState> {
    const { key, username, account } = subject;
    const { disabled } = record;
    const asFound = { username, enabled: account?.enabled ?? true, record };
    if (!account || !this.lookup.hasColumn || (disabled?.liftingUntil ?? 0) > this.link.now()) return asFound;
    if (disabled && !disabled.written) return { ...asFound, record: await this.write(subject, record) };
    if (account.enabled ? !disabled : disabled || isUntouched(record) || this.link.down) return asFound;

    // They disagree, but the column was read before the record. Only a read made after it can be believed.
    const enabled = (await this.lookup.findById(account.id))?.account?.enabled ?? false;
    if (enabled === !disabled) return { ...asFound, enabled };
    // A ban made by hand is noted, so that lifting it by hand gives a whole budget.
    const byHand = { id: this.records.ids.next(), cause: 'admin', written: true, byHand: true } as const;
    const updated = await this.records.update(
      key,
      (now) => {
        if (!isDeepStrictEqual(now.disabled, disabled)) return [now, false];
        return [enabled ? reenable(now, this.records.rules) : { ...withOwner(now, subject), disabled: byHand }, true];
      },
      { onOutage },
    );
    if (updated.decision && enabled) {
      const reason = 'Enabled in the database.';
      this.events.emit('unlocked', { username, reason });
      await this.link.background.waitBriefly(this.link.audit.record({ action: 'unlock', target: username, reason }));
    }
    return { username, enabled, record: updated.record };
  }

  /** Writes the record's disable to the column. If that fails, the disable holds and the write is tried again. */
  async write({ key, account }: Subject, record: LockRecord): Promise<LockRecord> {
    const id = record.disabled?.id;
    if (!account || !this.lookup.hasColumn || id === undefined) return record;
    try {
      await this.lookup.setEnabled(account.id, false);
      // Read back, or a write that did nothing, or a cache, would pass for a re-enable and lift the disable.
      const written = !(await this.lookup.findById(account.id))?.account?.enabled;
      const marked = await (written ? this.#mark(key, id, { written }, 'configured') : this.records.read(key));
      // It was unlocked meanwhile, and this write may have landed after the unlock's and passed for a ban by hand.
      if (!marked.disabled || marked.disabled.byHand) await this.lookup.setEnabled(account.id, true);
      if (written || marked.disabled?.id !== id || marked.disabled.liftingUntil) {
        this.#unwritten.delete(key);
        return marked;
      }
      this.events.warn(
        'ENABLED_NOT_WRITTEN',
        'accounts.findById says that an account is enabled, just after setEnabled(id, false). The disable holds in ' +
          'the store, and unlock() lifts it. Check that setEnabled writes, and that findById reads no cache or replica.',
      );
    } catch {
      // It has been reported as a storeError.
    }
    this.#unwritten.set(key, account);
    this.#retryLater();
    return record;
  }

  /** Lifts locks and disables in both places, and gives whether there was anything to lift. */
  async lift(subject: Subject, kind: Lift, onLateSuccess: () => Promise<void>): Promise<boolean> {
    const { key } = subject;
    const account = this.lookup.hasColumn ? subject.account : undefined;
    const lifts = ({ disabled }: LockRecord): boolean => liftsDisable(kind, disabled);
    // Without the mark, an attempt between the two writes would take the column for a change by hand, and refill
    // every scope.
    const { record: first } = await this.records.update(
      key,
      (record, now) => [
        account && lifts(record)
          ? markDisable(record, record.disabled?.id, { liftingUntil: now + LIFT_TAKES })
          : record,
        undefined,
      ],
      { onOutage: 'throw' },
    );
    const enables = account !== undefined && lifts(first) && (first.disabled !== undefined || !account.enabled);
    try {
      if (enables) await this.lookup.setEnabled(account.id, true);
    } catch (error) {
      await this.#mark(key, first.disabled?.id, { liftingUntil: undefined }, 'throw').catch(() => {});
      throw error;
    }
    const lifted = (record: LockRecord): LockRecord => lift(record, kind, this.records.rules);
    const options = {
      onOutage: 'throw',
      wasApplied: (found: LockRecord) => lifted(found) === found,
      onLateSuccess,
    } as const;
    const { before, record } = await this.records.update(key, (now) => [lifted(now), undefined], options);
    const writtenSince =
      before.disabled?.written && !(first.disabled?.written && first.disabled.id === before.disabled.id);
    if (account && record.disabled && enables) {
      // A ban came in between, and the column must not undo it.
      await this.write(subject, await this.#mark(key, record.disabled.id, { written: false }, 'throw'));
    } else if (account && !record.disabled && writtenSince) {
      await this.lookup.setEnabled(account.id, true);
    }
    return enables || record !== before;
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.#retry();
  }

  async #mark(key: string, id: string | undefined, fields: Partial<Disabled>, onOutage: OnOutage): Promise<LockRecord> {
    return (await this.records.update(key, (record) => [markDisable(record, id, fields), undefined], { onOutage }))
      .record;
  }

  #retryLater(): void {
    if (this.#closed) return;
    this.#timer ??= setTimeout(() => {
      this.link.background.add(this.#retry()).then(() => {
        this.#timer = undefined;
        if (this.#unwritten.size > 0) this.#retryLater();
      });
    }, RETRY_AFTER).unref();
  }

  /** Stops at the first failure, which goes to the back of the queue. */
  async #retry(): Promise<void> {
    for (const [key, account] of [...this.#unwritten]) {
      this.#unwritten.delete(key);
      try {
        const subject = await this.lookup.findById(account.id);
        const disabled = subject && (await this.stateOf(subject)).record.disabled;
        if (disabled && !disabled.written) this.#unwritten.set(key, account);
      } catch {
        this.#unwritten.set(key, account);
      }
      if (this.#unwritten.has(key)) return;
    }
  }
}

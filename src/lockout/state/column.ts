import { isDeepStrictEqual } from 'node:util';
import type { Context } from '../context.js';
import type { Directory, Subject } from '../directory.js';
import { isAutomatic, isUntouched, liftAll, liftAutomatic, mark, reenable } from '../policy/lifting.js';
import type { Disabled, LockRecord } from '../policy/record.js';
import type { Standing } from '../policy/status.js';
import type { Account } from '../types.js';
import type { Ledger, Need } from './ledger.js';

const RETRY_AFTER = 1000;
const LIFT_TAKES = 10_000;

/** Notes in a record whose it is, for listings. */
export function owned(record: LockRecord, { account }: Subject): LockRecord {
  if (!account || record.owner?.name === account.username) return record;
  return { ...record, owner: { name: account.username, type: typeof account.id } };
}

/**
 * Keeps the store and the `enabled` column in step, with no transaction over both. A disable goes to the store first
 * and is marked once the column has it. Only then does `enabled = true` mean that someone re-enabled the account.
 */
export class Column {
  readonly #unwritten = new Map<string, Account>();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    private readonly context: Context,
    private readonly ledger: Ledger,
    private readonly directory: Directory,
  ) {}

  /** Reads the subject's record and brings it into step with the column. */
  async standing(subject: Subject, need: Need = 'lenient'): Promise<Standing> {
    return this.reconcile(subject, await this.ledger.read(subject.key, need), need);
  }

  async reconcile(subject: Subject, record: LockRecord, need: Need = 'lenient'): Promise<Standing> {
    const { key, username, account } = subject;
    const { disabled } = record;
    const asFound = { username, enabled: account?.enabled ?? true, record };
    if (!account || (disabled?.liftingUntil ?? 0) > this.context.settings.now()) return asFound;
    if (disabled && !disabled.written) return { ...asFound, record: await this.write(key, account, record) };
    if (account.enabled ? !disabled : disabled || isUntouched(record) || this.context.link.down) return asFound;

    // They disagree, but the column was read before the record. Only a read made after it can be believed.
    const enabled = (await this.directory.findById(account.id))?.account?.enabled ?? false;
    if (enabled === !disabled) return { ...asFound, enabled };
    // A ban made by hand is noted, so that lifting it by hand gives a whole budget.
    const byHand = { id: this.context.newId(), cause: 'admin', written: true, byHand: true } as const;
    const updated = await this.ledger.update(
      key,
      (now) => {
        if (!isDeepStrictEqual(now.disabled, disabled)) return [now, false];
        return [enabled ? reenable(now) : { ...owned(now, subject), disabled: byHand }, true];
      },
      need,
    );
    if (updated.decision && enabled) {
      const reason = 'Enabled in the database.';
      this.context.events.emit('unlocked', { username, reason });
      await this.context.link.background.waitBriefly(
        this.context.link.audit.record({ action: 'unlock', target: username, reason }),
      );
    }
    return { username, enabled, record: updated.record };
  }

  /** Writes the record's disable to the column. If that fails, the disable holds and the write is tried again. */
  async write(key: string, account: Account, record: LockRecord): Promise<LockRecord> {
    const id = record.disabled?.id;
    if (id === undefined) return record;
    try {
      await this.directory.setEnabled(account.id, false);
      const marked = await this.#mark(key, id, { written: true }, 'lenient');
      // It was unlocked meanwhile, and this write may have landed after the unlock's and passed for a ban by hand.
      if (!marked.disabled || marked.disabled.byHand) await this.directory.setEnabled(account.id, true);
      this.#unwritten.delete(key);
      return marked;
    } catch {
      this.#unwritten.set(key, account);
      this.#retryLater();
      return record;
    }
  }

  /** Lifts locks and disables in both places, and gives whether there was anything to lift. */
  async lift({ key, account }: Subject, automaticOnly: boolean): Promise<boolean> {
    const lifts = ({ disabled }: LockRecord): boolean => !automaticOnly || isAutomatic(disabled);
    // Without the mark, an attempt between the two writes would take the column for a change by hand, and refill
    // every scope.
    const { record: first } = await this.ledger.update(
      key,
      (record, now) => [
        account && lifts(record) ? mark(record, record.disabled?.id, { liftingUntil: now + LIFT_TAKES }) : record,
        undefined,
      ],
      'strict',
    );
    const enables = account !== undefined && lifts(first) && (first.disabled !== undefined || !account.enabled);
    try {
      if (enables) await this.directory.setEnabled(account.id, true);
    } catch (error) {
      await this.#mark(key, first.disabled?.id, { liftingUntil: undefined }, 'strict').catch(() => {});
      throw error;
    }
    const lift = automaticOnly ? liftAutomatic : liftAll;
    const { before, record } = await this.ledger.update(key, (now) => [lift(now), undefined], 'strict');
    const writtenSince =
      before.disabled?.written && !(first.disabled?.written && first.disabled.id === before.disabled.id);
    if (account && record.disabled && enables) {
      // A ban came in between, and the column must not undo it.
      await this.write(key, account, await this.#mark(key, record.disabled.id, { written: false }, 'strict'));
    } else if (account && !record.disabled && writtenSince) {
      await this.directory.setEnabled(account.id, true);
    }
    return enables || record !== before;
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.#retry();
  }

  async #mark(key: string, id: string | undefined, fields: Partial<Disabled>, need: Need): Promise<LockRecord> {
    return (await this.ledger.update(key, (record) => [mark(record, id, fields), undefined], need)).record;
  }

  #retryLater(): void {
    if (this.#closed) return;
    this.#timer ??= setTimeout(() => {
      this.context.link.background.add(this.#retry()).then(() => {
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
        const subject = await this.directory.findById(account.id);
        const disabled = subject && (await this.standing(subject)).record.disabled;
        if (disabled && !disabled.written) this.#unwritten.set(key, account);
      } catch {
        this.#unwritten.set(key, account);
      }
      if (this.#unwritten.has(key)) return;
    }
  }
}

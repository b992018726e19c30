import type { Page, Paging } from '../options/paging.js';

export type Account = { id: string | number | bigint; username: string; enabled: boolean };

/** The application's users. `prismaAccounts` makes one from a Prisma model. */
export interface Accounts {
  find(username: string): Promise<Account | null>;
  findById(id: Account['id']): Promise<Account | null>;
  setEnabled(id: Account['id'], enabled: boolean): Promise<void>;
  /** The id of a user that verify returned. Default: `user.id`. */
  idOf?(user: unknown): Account['id'];
  /** With it, listings also show accounts that were disabled by hand. */
  list?(query: { enabled?: boolean; search?: string } & Paging): Promise<Page<Account>>;
}

/** An account as a source gives it. Without `enabled`, it is enabled. */
export type SourceAccount = Omit<Account, 'enabled'> & { enabled?: boolean };

/** `Accounts`, or the same for a users table with no `enabled` column. Disables then live in the store alone. */
export interface AccountSource extends Partial<Pick<Accounts, 'setEnabled' | 'idOf'>> {
  find(username: string): Promise<SourceAccount | null>;
  findById(id: Account['id']): Promise<SourceAccount | null>;
  list?(query: { enabled?: boolean; search?: string } & Paging): Promise<Page<SourceAccount>>;
}

/** The method by which a source of accounts takes a listener for its warnings. A lockout calls it once. */
export const ON_WARNING = Symbol.for('passport-lockout.onWarning');

export type WarningListener = (code: 'ACCOUNT_NAME_AMBIGUOUS', message: string) => void;

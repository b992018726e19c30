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

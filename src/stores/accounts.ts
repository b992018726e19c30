import { badOption, show } from '../options/check.js';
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

/** The first `limit` accounts, by id, that have the name in any of the fields. `undefined`: some field cannot hold it. */
type NameQuery = (fields: string[], username: string, limit: number) => Promise<SourceAccount[] | undefined>;

export function checkUsernameFields(owner: string, fields: readonly string[]): string[] {
  if (Array.isArray(fields) && fields.length > 0) return [...fields];
  throw badOption(`${owner}: usernameFields`, "a list of one or more fields, such as ['email']", fields);
}

/** `find` over several fields, of which the earlier wins. It warns of a name that two accounts have. */
export function findByName(owner: string, fields: string[], query: NameQuery): Pick<AccountSource, 'find'> {
  const listeners: WarningListener[] = [];
  const warnOf = (accounts: SourceAccount[]): void => {
    const message =
      `One name matches the accounts ${accounts.map(({ id }) => show(id)).join(' and ')}, so failures and bans may go to the wrong one. ` +
      `Give ${owner} a "where" that leaves out deleted rows, or make names unique across usernameFields.`;
    for (const warn of listeners) warn('ACCOUNT_NAME_AMBIGUOUS', message);
  };
  return {
    ...{ [ON_WARNING]: (listener: WarningListener) => void listeners.push(listener) },

    async find(username) {
      if (typeof username !== 'string') return null;
      const accounts = await query(fields, username, 2);
      if (accounts && accounts.length < 2) return accounts[0] ?? null;
      if (accounts) warnOf(accounts);
      // Only the database knows, by its collation, which field of which row matched.
      for (const field of fields) {
        const [account] = (await query([field], username, 1)) ?? [];
        if (account) return account;
      }
      return null;
    },
  };
}

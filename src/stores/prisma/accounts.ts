import { show } from '../../options/check.js';
import { packCursor, page, pageSize, unpackCursor } from '../../options/paging.js';
import {
  type AccountSource,
  type Accounts,
  ON_WARNING,
  type SourceAccount,
  type WarningListener,
} from '../accounts.js';
import { createRetry } from '../sql/retry.js';
import { checkAccountOptions, type Id, isStorable, toColumn } from './account-fields.js';
import { type Model, type PrismaModel, parentClientOf } from './client.js';
import { ignoreInvalidValue, isConflict } from './errors.js';
import { queryRunner } from './query-runner.js';

export interface PrismaAccountsOptions {
  /** The fields that a typed name is looked up in. The earlier wins, and the first is shown. Default: `['username']`. */
  usernameFields?: readonly string[];
  /** A Boolean field. Default: `'enabled'`. */
  enabledField?: string;
  /** A unique Int, BigInt or String field. Default: `'id'`. */
  idField?: string;
  /** Which rows are accounts, as a Prisma filter such as `{ deletedAt: null }`. Default: all. */
  where?: object;
}

/** With `enabledField: false`, for a model that has no such field. */
export type PrismaAccountSourceOptions = Omit<PrismaAccountsOptions, 'enabledField'> & {
  enabledField?: string | false;
};

type Row = Record<string, unknown>;

/** Your users, for the `accounts` option: `prismaAccounts(prisma.user)`. */
export function prismaAccounts(
  model: PrismaModel,
  options: PrismaAccountSourceOptions & { enabledField: false },
): Required<Omit<AccountSource, 'setEnabled'>>;
export function prismaAccounts(model: PrismaModel, options?: PrismaAccountsOptions): Required<Accounts>;
export function prismaAccounts(model: PrismaModel, options: PrismaAccountSourceOptions = {}): AccountSource {
  const users = model as unknown as Model<Row>;
  const { names, enabledField, idField, idType, scope } = checkAccountOptions(users, options);
  const [run, retry] = [queryRunner(model), createRetry(isConflict)];
  const listeners: WarningListener[] = [];
  const select = Object.fromEntries([idField, enabledField || idField, ...names].map((field) => [field, true]));
  const orderBy = { [idField]: 'asc' };
  const isId = (id: unknown): id is string => typeof id === 'string' && toColumn(id, idType) !== undefined;
  const toAccount = (row: Row): SourceAccount => ({
    id: row[idField] as Id,
    username: String(names.map((name) => row[name]).find((value) => value !== null) ?? row[idField]),
    ...(enabledField && { enabled: row[enabledField] !== false }),
  });
  const scoped = (where: object): object => (scope ? { AND: [scope, where] } : where);
  const rowsWhere = (where: object, take: number): Promise<Row[] | undefined> =>
    retry(() => run(() => users.findMany({ where: scoped(where), select, orderBy, take }))).catch(ignoreInvalidValue);
  const first = async (where: object): Promise<SourceAccount | null> =>
    (await rowsWhere(where, 1))?.map(toAccount)[0] ?? null;

  const setEnabled = async (id: Id, enabled: boolean): Promise<void> => {
    const value = toColumn(id, idType);
    const update = { where: scoped({ [idField]: value }), data: { [`${enabledField}`]: enabled } };
    if (value !== undefined) await retry(() => run(() => users.updateMany(update))).catch(ignoreInvalidValue);
  };

  return {
    ...(enabledField && { setEnabled }),
    ...{ [ON_WARNING]: (listener: WarningListener) => void listeners.push(listener) },

    async find(username) {
      if (!isStorable(username)) return null;
      const filters = names.map((name) => ({ [name]: username }));
      const rows = await rowsWhere({ OR: filters }, 2);
      if (rows && rows.length < 2) return rows.map(toAccount)[0] ?? null;
      if (rows)
        for (const warn of listeners) warn('ACCOUNT_NAME_AMBIGUOUS', ambiguous(rows.map((row) => row[idField])));
      // Only the database knows, by its collation, which field of which row matched.
      for (const filter of filters) {
        const account = await first(filter);
        if (account) return account;
      }
      return null;
    },

    async findById(id) {
      const value = toColumn(id, idType);
      return value === undefined ? null : first({ [idField]: value });
    },

    idOf: (user) => (user as Row | undefined)?.[idField] as Id,

    async list(query) {
      const { enabled, search, cursor } = query;
      const limit = pageSize(query);
      const after = cursor === undefined ? undefined : toColumn(unpackCursor(cursor, isId), idType);
      if ((search && !isStorable(search)) || (enabled === false && !enabledField)) return { items: [] };
      const where = {
        ...(enabled !== undefined && enabledField && { [enabledField]: enabled }),
        ...(after !== undefined && { [idField]: { gt: after } }),
        ...(search && { OR: names.map((name) => ({ [name]: containing(model, search) })) }),
      };
      const rows = (await rowsWhere(where, limit + 1)) ?? [];
      const wanted = search?.toLowerCase();
      const items = rows
        .slice(0, limit)
        .filter((row) => !wanted || names.some((name) => (row[name] as string | null)?.toLowerCase().includes(wanted)));
      return page(
        items.map(toAccount),
        rows.length > limit ? packCursor(String(rows[limit - 1]?.[idField])) : undefined,
      );
    },
  };
}

function ambiguous(ids: unknown[]): string {
  return (
    `One name matches the accounts ${ids.map(show).join(' and ')}, so failures and bans may go to the wrong one. ` +
    'Give prismaAccounts a "where" that leaves out deleted rows, or make names unique across usernameFields.'
  );
}

/** A filter for at least the rows that hold `text`, in any letter case. */
function containing(model: PrismaModel, text: string): object {
  // Only PostgreSQL needs `mode` and only it takes it.
  if (parentClientOf(model)?._activeProvider === 'postgresql') {
    return { contains: text.replace(/[\\%_]/g, '\\$&'), mode: 'insensitive' };
  }
  // Prisma gives SQLite's LIKE no escape character, so a special one matches any one, and the caller sifts the rows.
  return { contains: text.replace(/[\\%]/g, '_') };
}

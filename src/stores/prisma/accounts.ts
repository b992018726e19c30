import { badOption, checkKeys, checkMethods } from '../../options/check.js';
import { packCursor, page, pageSize, unpackCursor } from '../../options/paging.js';
import type { Account, Accounts } from '../accounts.js';
import { checkField, type Id, ignoreInvalidValue, isStorable, toColumn } from './account-fields.js';
import { MODEL_METHODS, type Model, type PrismaModel, parentClientOf } from './client.js';
import { createRetry } from './retry.js';

export interface PrismaAccountsOptions {
  /** The fields that a typed name is looked up in. The earlier wins, and the first is shown. Default: `['username']`. */
  usernameFields?: readonly string[];
  /** A Boolean field. Default: `'enabled'`. */
  enabledField?: string;
  /** A unique Int, BigInt or String field. Default: `'id'`. */
  idField?: string;
}

type Row = Record<string, unknown>;

/** Your users, for the `accounts` option: `prismaAccounts(prisma.user)`. */
export function prismaAccounts(model: PrismaModel, options: PrismaAccountsOptions = {}): Required<Accounts> {
  checkMethods('prismaAccounts: the model', model, MODEL_METHODS, 'a model of your Prisma client, such as prisma.user');
  checkKeys('prismaAccounts', options, ['usernameFields', 'enabledField', 'idField']);
  const users = model as unknown as Model<Row>;
  const { usernameFields = ['username'], enabledField = 'enabled', idField = 'id' } = options;
  if (!Array.isArray(usernameFields) || usernameFields.length === 0) {
    throw badOption(
      'prismaAccounts: usernameFields',
      "a list of one or more fields, such as ['email']",
      usernameFields,
    );
  }
  const names: string[] = [...usernameFields];
  for (const name of names) checkField(users, 'usernameFields', name, ['String']);
  checkField(users, 'enabledField', enabledField, ['Boolean']);
  const idType = checkField(users, 'idField', idField, ['String', 'Int', 'BigInt']);

  const retry = createRetry(model);
  const select = Object.fromEntries([idField, enabledField, ...names].map((field) => [field, true]));
  const orderBy = { [idField]: 'asc' };
  const isId = (id: unknown): id is string => typeof id === 'string' && toColumn(id, idType) !== undefined;
  const toAccount = (row: Row): Account => ({
    id: row[idField] as Id,
    username: String(names.map((name) => row[name]).find((value) => value !== null) ?? row[idField]),
    enabled: row[enabledField] !== false,
  });
  const rowsWhere = (where: object, take: number): Promise<Row[] | undefined> =>
    retry(() => users.findMany({ where, select, orderBy, take })).catch(ignoreInvalidValue);
  const first = async (where: object): Promise<Account | null> =>
    (await rowsWhere(where, 1))?.map(toAccount)[0] ?? null;

  return {
    async find(username) {
      if (!isStorable(username)) return null;
      const filters = names.map((name) => ({ [name]: username }));
      const rows = await rowsWhere({ OR: filters }, 2);
      if (rows && rows.length < 2) return rows.map(toAccount)[0] ?? null;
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

    async setEnabled(id, enabled) {
      const value = toColumn(id, idType);
      if (value === undefined) return;
      await retry(() => users.updateMany({ where: { [idField]: value }, data: { [enabledField]: enabled } })).catch(
        ignoreInvalidValue,
      );
    },

    idOf: (user) => (user as Row | undefined)?.[idField] as Id,

    async list(query) {
      const { enabled, search, cursor } = query;
      const limit = pageSize(query);
      const after = cursor === undefined ? undefined : toColumn(unpackCursor(cursor, isId), idType);
      if (search && !isStorable(search)) return { items: [] };
      const where = {
        ...(enabled !== undefined && { [enabledField]: enabled }),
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

/** A filter for at least the rows that hold `text`, in any letter case. */
function containing(model: PrismaModel, text: string): object {
  // Only PostgreSQL needs `mode` and only it takes it.
  if (parentClientOf(model)?._activeProvider === 'postgresql') {
    return { contains: text.replace(/[\\%_]/g, '\\$&'), mode: 'insensitive' };
  }
  // Prisma gives SQLite's LIKE no escape character, so a special one matches any one, and the caller sifts the rows.
  return { contains: text.replace(/[\\%]/g, '_') };
}

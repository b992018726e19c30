import { badOption, checkKeys, checkMethods, checkText, show, suggest } from '../../options/check.js';
import { packCursor, page, pageSize, unpackCursor } from '../../options/paging.js';
import { type AccountSource, type Accounts, checkUsernameFields, findByName, type SourceAccount } from '../accounts.js';
import { createRetry } from '../sql/tables.js';
import {
  ignoreInvalidValue,
  isConflict,
  MODEL_METHODS,
  type Model,
  type PrismaModel,
  parentClientOf,
  queryRunner,
} from './client.js';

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

    ...findByName('prismaAccounts', names, async (fields, username, take) => {
      if (!isStorable(username)) return [];
      return (await rowsWhere({ OR: fields.map((field) => ({ [field]: username })) }, take))?.map(toAccount);
    }),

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

/** A filter for at least the rows that hold `text`, in any letter case. */
function containing(model: PrismaModel, text: string): object {
  // Only PostgreSQL needs `mode` and only it takes it.
  if (parentClientOf(model)?._activeProvider === 'postgresql') {
    return { contains: text.replace(/[\\%_]/g, '\\$&'), mode: 'insensitive' };
  }
  // Prisma gives SQLite's LIKE no escape character, so a special one matches any one, and the caller sifts the rows.
  return { contains: text.replace(/[\\%]/g, '_') };
}

type Id = string | number | bigint;

/** Text that every database can hold. A driver would fail on the rest, or match it as U+FFFD. */
function isStorable(text: unknown): text is string {
  return typeof text === 'string' && text.isWellFormed() && !text.includes('\0');
}

type Options = { usernameFields?: readonly string[]; enabledField?: string | false; idField?: string; where?: object };

function checkAccountOptions(model: Model<unknown>, options: Options) {
  checkMethods('prismaAccounts: the model', model, MODEL_METHODS, 'a model of your Prisma client, such as prisma.user');
  checkKeys('prismaAccounts', options, ['usernameFields', 'enabledField', 'idField', 'where']);
  const { usernameFields = ['username'], enabledField = 'enabled', idField = 'id', where } = options;
  const names = checkUsernameFields('prismaAccounts', usernameFields);
  if (where !== undefined && Object.prototype.toString.call(where) !== '[object Object]') {
    throw badOption('prismaAccounts: where', 'a Prisma filter, such as { deletedAt: null }', where);
  }
  for (const name of names) checkField(model, 'usernameFields', name, ['String']);
  if (enabledField !== false) checkField(model, 'enabledField', enabledField, ['Boolean']);
  const idType = checkField(model, 'idField', idField, ['String', 'Int', 'BigInt']);
  return { names, enabledField, idField, idType, scope: where };
}

/** Throws unless the model has a field of this name and one of these types. Gives its type. */
function checkField(model: Model<unknown>, option: string, value: unknown, types: string[]): string | undefined {
  const name = checkText(`prismaAccounts: ${option}`, value);
  if (!model.fields) return undefined;
  const type = model.fields[name]?.typeName;
  if (type === undefined) {
    throw new TypeError(
      `prismaAccounts: the model has no field ${show(name)}. Add it as a ${types[0]} field and run "prisma generate", ` +
        `or set ${option} to another${option === 'enabledField' ? ', or to false' : ''}. ${suggest(name, Object.keys(model.fields))}`,
    );
  }
  if (!types.includes(type)) {
    throw badOption(`prismaAccounts: the type of ${show(name)} (${option})`, types.join(' or '), type);
  }
  return type;
}

/** An id in the type of its column, whether it comes from a session, a cursor or a record. `undefined`: no row has it. */
function toColumn(id: unknown, type: string | undefined): Id | undefined {
  if (typeof id !== 'number' && typeof id !== 'bigint' && !isStorable(id)) return undefined;
  if (type === undefined) return id;
  if (type === 'String') return String(id);
  if (!/^(0|-?[1-9]\d{0,18})$/.test(String(id))) return undefined;
  const whole = BigInt(id);
  if (type === 'BigInt') return BigInt.asIntN(64, whole) === whole ? whole : undefined;
  return Number.isSafeInteger(Number(whole)) ? Number(whole) : undefined;
}

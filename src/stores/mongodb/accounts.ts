import { badOption, checkKeys, checkMethods, checkText, show, suggest } from '../../options/check.js';
import { packCursor, page, pageSize, unpackCursor } from '../../options/paging.js';
import { type AccountSource, type Accounts, checkUsernameFields, findByName, type SourceAccount } from '../accounts.js';

/** A Mongoose model. Its argument types differ with each schema, and `never` is the one type that all of them fit. */
export interface MongooseModel {
  schema: object;
  find(filter: never): unknown;
  updateOne(filter: never, update: never): unknown;
}

export interface MongooseAccountsOptions {
  /** The fields that a typed name is looked up in. The earlier wins, and the first is shown. Default: `['username']`. */
  usernameFields?: readonly string[];
  /** A Boolean field, or `false` if there is none. A document that lacks it is enabled. Default: `'enabled'`. */
  enabledField?: string | false;
  /** Which documents are accounts, as a filter such as `{ deletedAt: null }`. Default: all. */
  where?: object;
}

type Doc = Record<string, unknown>;

interface Schema {
  paths: object;
  path(name: string): { instance: string; options: { immutable?: unknown }; cast(value: unknown): unknown } | undefined;
  pathType(name: string): string;
}

/** A model as this package calls it. */
interface Model {
  schema: Schema;
  base: { trusted(condition: object): object };
  find(filter: object, projection: object, options: object): PromiseLike<Doc[]>;
  updateOne(filter: object, update: object): PromiseLike<unknown>;
}

const LOGICAL = ['$and', '$or', '$nor'];

/**
 * Your users, for the `accounts` option. An account's id is its `_id`, as text.
 *
 * @example mongooseAccounts(User, { usernameFields: ['username', 'email'] })
 */
export function mongooseAccounts(
  model: MongooseModel,
  options?: MongooseAccountsOptions & { enabledField?: string },
): Required<Accounts>;
export function mongooseAccounts(
  model: MongooseModel,
  options: MongooseAccountsOptions,
): Required<Omit<AccountSource, 'setEnabled'>>;
export function mongooseAccounts(model: MongooseModel, options: MongooseAccountsOptions = {}): AccountSource {
  const users = model as unknown as Model;
  const { names, enabledField, scope } = checkOptions(users, options);
  const projection = Object.fromEntries(['_id', enabledField || '_id', ...names].map((field) => [field, 1]));
  const scoped = (filter: object): object => trusted(users, { $and: [scope, filter] });

  const toAccount = (doc: Doc): SourceAccount => ({
    id: String(doc._id),
    username: String(names.map((name) => valueAt(doc, name)).find((value) => typeof value === 'string') ?? doc._id),
    ...(enabledField && { enabled: valueAt(doc, enabledField) !== false }),
  });

  async function accountsWhere(filter: object, limit: number): Promise<SourceAccount[]> {
    const settings = { sort: { _id: 1 }, limit, lean: true, readPreference: 'primary' };
    return (await users.find(scoped(filter), projection, settings)).map(toAccount);
  }

  /** `undefined` if no document can have this id. A query would throw for it. */
  function toKey(id: unknown): unknown {
    if (typeof id === 'object' || id === undefined) return undefined;
    try {
      return users.schema.path('_id')?.cast(String(id)) ?? undefined;
    } catch {
      return undefined;
    }
  }
  const isId = (id: unknown): id is string => toKey(id) !== undefined;

  async function setEnabled(id: unknown, enabled: boolean): Promise<void> {
    if (isId(id)) await users.updateOne(scoped({ _id: toKey(id) }), { $set: { [`${enabledField}`]: enabled } });
  }

  return {
    ...(enabledField && { setEnabled }),

    ...findByName('mongooseAccounts', names, (fields, username, limit) =>
      accountsWhere({ $or: fields.map((field) => ({ [field]: username })) }, limit),
    ),

    findById: async (id) => (isId(id) && (await accountsWhere({ _id: toKey(id) }, 1))[0]) || null,

    idOf(user) {
      const id = (user as Doc | undefined)?._id ?? (user as Doc | undefined)?.id;
      return (id === undefined || id === null ? id : String(id)) as string;
    },

    async list(query) {
      const { enabled, search, cursor } = query;
      const limit = pageSize(query);
      const after = cursor === undefined ? undefined : toKey(unpackCursor(cursor, isId));
      if (enabled === false && !enabledField) return { items: [] };
      const filter = {
        ...(enabled !== undefined && enabledField && { [enabledField]: enabled && { $ne: false } }),
        ...(after !== undefined && { _id: { $gt: after } }),
        ...(search && { $or: names.map((name) => ({ [name]: containing(search) })) }),
      };
      const found = await accountsWhere(filter, limit + 1);
      return page(found.slice(0, limit), found.length > limit ? packCursor(found[limit - 1]?.id) : undefined);
    },
  };
}

/** Mongoose drops a field that its schema lacks: from a write, or from a filter, which then matches any user. */
function checkOptions(model: Model, options: MongooseAccountsOptions) {
  const expected = 'a Mongoose model, such as mongoose.model("User")';
  checkMethods('mongooseAccounts: the model', model, ['find', 'updateOne', 'hydrate'], expected);
  checkKeys('mongooseAccounts', options, ['usernameFields', 'enabledField', 'where']);
  const { usernameFields = ['username'], enabledField = 'enabled', where = {} } = options;
  const names = checkUsernameFields('mongooseAccounts', usernameFields);
  for (const name of names) checkField(model.schema, 'usernameFields', name, 'String');
  if (enabledField !== false && checkField(model.schema, 'enabledField', enabledField, 'Boolean').options.immutable) {
    throw new TypeError(
      `mongooseAccounts: the field ${show(enabledField)} is immutable, so no disable would be saved.`,
    );
  }
  checkFilter(model.schema, where);
  return { names, enabledField, scope: where };
}

function checkField(schema: Schema, option: string, value: unknown, type: string) {
  const name = checkText(`mongooseAccounts: ${option}`, value);
  const field = schema.path(name);
  if (!field) {
    const advice = `Add it as a ${type}, or set ${option} to another${option === 'enabledField' ? ', or to false' : ''}.`;
    throw unknownField(schema, name, advice);
  }
  if (field.instance === type) return field;
  throw badOption(`mongooseAccounts: the type of ${show(name)} (${option})`, type, field.instance);
}

function checkFilter(schema: Schema, filter: unknown): void {
  if (!isPlain(filter)) throw badOption('mongooseAccounts: where', 'a filter, such as { deletedAt: null }', filter);
  for (const [name, condition] of Object.entries(filter)) {
    if (LOGICAL.includes(name)) {
      for (const part of [condition].flat()) checkFilter(schema, part);
    } else if (!name.startsWith('$') && !schema.path(name) && schema.pathType(name) !== 'nested') {
      throw unknownField(schema, name, '"where" names it.');
    }
  }
}

function unknownField(schema: Schema, name: string, advice: string): TypeError {
  const hint = suggest(name, Object.keys(schema.paths));
  return new TypeError(`mongooseAccounts: the schema has no field ${show(name)}. ${advice} ${hint}`);
}

/** A copy whose operators get past `sanitizeFilter`. They are ours or the application's: a visitor gives only text. */
function trusted(model: Model, filter: object): object {
  const entries = Object.entries(filter).map(([name, condition]) => {
    if (LOGICAL.includes(name)) return [name, [condition].flat().map((part) => trusted(model, part))];
    return [name, isPlain(condition) ? model.base.trusted({ ...condition }) : condition];
  });
  return Object.fromEntries(entries);
}

/** Not an ObjectId, a date or a pattern. */
function isPlain(value: unknown): value is Doc {
  return Object.prototype.toString.call(value) === '[object Object]' && !('_bsontype' in (value as object));
}

function valueAt(doc: Doc, path: string): unknown {
  return path.split('.').reduce<unknown>((value, name) => (value as Doc | undefined)?.[name], doc);
}

/** Matches `text` in any letter case. Each ASCII sign is spelt as its number, since a pattern may not hold NUL. */
function containing(text: string): RegExp {
  const spelt = text.replace(/[^\w\x80-\uffff]/g, (sign) => `\\x${sign.charCodeAt(0).toString(16).padStart(2, '0')}`);
  return new RegExp(spelt, 'i');
}

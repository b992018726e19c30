import { badOption, checkKeys, checkMethods, checkText, show, suggest } from '../../options/check.js';
import { MODEL_METHODS, type Model } from './client.js';

export type Id = string | number | bigint;

/** Text that every database can hold. A driver would fail on the rest, or match it as U+FFFD. */
export function isStorable(text: unknown): text is string {
  return typeof text === 'string' && text.isWellFormed() && !text.includes('\0');
}

type Options = { usernameFields?: readonly string[]; enabledField?: string | false; idField?: string; where?: object };

export function checkAccountOptions(model: Model<unknown>, options: Options) {
  checkMethods('prismaAccounts: the model', model, MODEL_METHODS, 'a model of your Prisma client, such as prisma.user');
  checkKeys('prismaAccounts', options, ['usernameFields', 'enabledField', 'idField', 'where']);
  const { usernameFields = ['username'], enabledField = 'enabled', idField = 'id', where } = options;
  if (!Array.isArray(usernameFields) || usernameFields.length === 0) {
    const expected = "a list of one or more fields, such as ['email']";
    throw badOption('prismaAccounts: usernameFields', expected, usernameFields);
  }
  if (where !== undefined && Object.prototype.toString.call(where) !== '[object Object]') {
    throw badOption('prismaAccounts: where', 'a Prisma filter, such as { deletedAt: null }', where);
  }
  const names: string[] = [...usernameFields];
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
export function toColumn(id: unknown, type: string | undefined): Id | undefined {
  if (typeof id !== 'number' && typeof id !== 'bigint' && !isStorable(id)) return undefined;
  if (type === undefined) return id;
  if (type === 'String') return String(id);
  if (!/^(0|-?[1-9]\d{0,18})$/.test(String(id))) return undefined;
  const whole = BigInt(id);
  if (type === 'BigInt') return BigInt.asIntN(64, whole) === whole ? whole : undefined;
  return Number.isSafeInteger(Number(whole)) ? Number(whole) : undefined;
}

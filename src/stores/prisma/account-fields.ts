import { badOption, checkText, show, suggest } from '../../options/check.js';
import { driverErrorIn, type Model } from './client.js';

export type Id = string | number | bigint;

/** Text that every database can hold. A driver would fail on the rest, or match it as U+FFFD. */
export function isStorable(text: unknown): text is string {
  return typeof text === 'string' && text.isWellFormed() && !text.includes('\0');
}

/** Throws unless the model has a field of this name and one of these types. Gives its type. */
export function checkField(model: Model<unknown>, option: string, value: unknown, types: string[]): string | undefined {
  const name = checkText(`prismaAccounts: ${option}`, value);
  if (!model.fields) return undefined;
  const type = model.fields[name]?.typeName;
  if (type === undefined) {
    throw new TypeError(
      `prismaAccounts: the model has no field ${show(name)}. Add it as a ${types[0]} field and run "prisma generate", ` +
        `or set ${option} to another. ${suggest(name, Object.keys(model.fields))}`,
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

/** PostgreSQL's codes for a number out of range, a malformed UUID and a character outside the database's encoding. */
const INVALID_VALUE_CODES = ['22003', '22P02', '22P05'];

/** For `catch`: no row has a value that its column cannot hold. Any other error must not pass for "no account". */
export function ignoreInvalidValue(error: unknown): undefined {
  if (!INVALID_VALUE_CODES.includes(driverErrorIn(error)?.originalCode ?? '')) throw error;
}

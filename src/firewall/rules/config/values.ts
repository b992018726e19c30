import { badOption, show, suggest } from '../../../options/check.js';
import { NOT_UNICODE } from '../../decode.js';
import { checkAt, InvalidConfig, type KeyPath, nameOf } from './error.js';

export function isMap(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

export function refuse(path: KeyPath, expected: string, value: unknown): InvalidConfig {
  return new InvalidConfig(badOption(nameOf(path), expected, value).message, path);
}

/** With `known`, other keys are refused. */
export function mapAt(path: KeyPath, value: unknown, known?: readonly string[]): Record<string, unknown> {
  if (!isMap(value)) throw refuse(path, 'a set of keys and values', value);
  const stray = known && Object.keys(value).find((key) => !known.includes(key));
  if (!known || stray === undefined) return value;
  throw new InvalidConfig(`${nameOf(path)} has the unknown key ${show(stray)}. ${suggest(stray, known)}`, [
    ...path,
    stray,
  ]);
}

/** A key with nothing after it is an empty list: that is what is left when its items are commented out. */
export function listAt<T>(path: KeyPath, value: unknown, read: (path: KeyPath, item: unknown) => T): T[] {
  if (value === undefined || value === null) return [];
  if (!Array.isArray(value)) throw refuse(path, 'a list', value);
  return Array.from(value, (item, index) => read([...path, index], item));
}

export function oneOrMoreAt<T>(path: KeyPath, value: unknown, read: (path: KeyPath, item: unknown) => T): T[] {
  if (!Array.isArray(value)) return [read(path, value)];
  if (value.length === 0)
    throw new InvalidConfig(`${nameOf(path)} is an empty list. Give it an item, or remove it.`, path);
  return listAt(path, value, read);
}

export function textAt(path: KeyPath, value: unknown): string {
  if (typeof value !== 'string' || value === '')
    throw refuse(path, typeof value === 'number' ? 'in quotes' : 'text that is not empty', value);
  if (value.includes('\uFFFD')) throw new InvalidConfig(NOT_UNICODE, path);
  return value;
}

export function integerAt(path: KeyPath, value: unknown, least: number, most = 1_000_000_000): number {
  const number = typeof value === 'string' && /^\s*\d+\s*$/.test(value) ? Number(value) : value;
  if (typeof number === 'number' && Number.isInteger(number) && number >= least && number <= most) return number;
  throw refuse(path, `a whole number from ${least} to ${most}`, value);
}

export function booleanAt(path: KeyPath, value: unknown): boolean {
  if (typeof value === 'boolean') return value;
  throw refuse(path, 'true or false', value);
}

/** In any letter case. */
export function choiceAt<const T extends string>(path: KeyPath, value: unknown, words: readonly T[]): T {
  const word = words.find((one) => typeof value === 'string' && one === value.trim().toLowerCase());
  if (word !== undefined) return word;
  return checkAt(path, (name) => {
    throw new Error(`${name} cannot be ${show(value)}. ${suggest(typeof value === 'string' ? value : '', words)}`);
  });
}

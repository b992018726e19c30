import { LockoutError } from '../../../errors.js';
import { badOption, show, suggest } from '../../../options/check.js';
import { NOT_UNICODE } from '../../decode.js';
import type { ConfigProblem } from '../../types.js';

/** Where a value is in a config, as keys and list indexes from the top. */
export type KeyPath = readonly (string | number)[];

/** A config's values, and the line on which each was written. */
export interface ParsedConfig {
  value: unknown;
  lineOf(path: KeyPath): number | undefined;
  warnings: ConfigWarning[];
}

/** Something that loads, but hardly means what its writer meant. `at` is a line or a path, as in `InvalidConfig`. */
export type ConfigWarning = { message: string; at: number | KeyPath };

export const MAX_DEPTH = 32;
export const TOO_DEEP = `Conditions are nested more than ${MAX_DEPTH} deep.`;

/** What is wrong with a config, from a reader that knows the line or from a check that knows the path. */
export class InvalidConfig extends Error {
  constructor(
    message: string,
    readonly at?: number | KeyPath,
  ) {
    super(message);
  }
}

/** `rules[0].when`, to begin a message with. */
export function nameOf(path: KeyPath): string {
  const steps = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${step.slice(0, 60)}`));
  return steps.join('').slice(1) || 'The config';
}

export class ConfigError extends LockoutError {
  readonly problem: ConfigProblem;

  constructor(
    details: Omit<ConfigProblem, 'message'>,
    /** The file is not there, as opposed to broken. */
    readonly missing = false,
  ) {
    // Parsers quote what they stumbled on, which may hold line breaks or terminal escapes.
    const cause = details.cause.replace(/\p{Cc}/gu, ' ').slice(0, 1000);
    const where = [details.file, details.line && `line ${details.line}`].filter(Boolean).join(', ');
    super(where ? `${where}: ${cause}` : cause, 'BAD_CONFIG', 500);
    this.problem = { ...details, cause, message: this.message };
  }
}

/** Remembers lines while a reader builds values. A path without one gets that of the nearest value around it. */
export class LineNumbers {
  readonly #lines = new Map<unknown, Map<string | number, number>>();

  note(parent: object, key: string | number, line: number): void {
    const lines = this.#lines.get(parent) ?? new Map<string | number, number>();
    this.#lines.set(parent, lines.set(key, line));
  }

  source(value: unknown, firstLine: number, warnings: ConfigWarning[]): ParsedConfig {
    const lineOf = (path: KeyPath): number => {
      let line = firstLine;
      let parent = value;
      for (const step of path) {
        line = this.#lines.get(parent)?.get(step) ?? line;
        parent = (parent as Record<string | number, unknown> | null | undefined)?.[step];
      }
      return line;
    };
    return { value, lineOf, warnings };
  }
}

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
  const hint = suggest(typeof value === 'string' ? value : '', words);
  throw new InvalidConfig(`${nameOf(path)} cannot be ${show(value)}. ${hint}`, path);
}

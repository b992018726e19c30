import { createHash } from 'node:crypto';
import { badInput } from '../errors.js';
import { badOption, show } from '../options/check.js';
import type { Account } from '../stores/accounts.js';

export const LONGEST_NAME = 512;
const LONGEST_KEY = 128;
export const NAME = 'n:';
const ID = 'i:';
const ALREADY_NORMAL = /^[!-@[-~]*$/;
const INVISIBLE = /[\p{Cc}\p{Cf}\p{Default_Ignorable_Code_Point}]/gu;

export function defaultNormalize(username: string): string {
  if (ALREADY_NORMAL.test(username)) return username;
  // Invisible characters go first, as one between a letter and its accent keeps NFKC from joining them.
  return username.replace(INVISIBLE, '').normalize('NFKC').replace(INVISIBLE, '').trim().toLowerCase();
}

/** The name as text. Numbers and `true` reach verify as they are, so they must be counted too. */
export function checkUsername(username: unknown): string {
  const kind = typeof username;
  if (kind !== 'string' && kind !== 'number' && kind !== 'boolean' && kind !== 'bigint') {
    throw badInput(`The username must be text, but is ${show(username)}.`);
  }
  const typed = String(username);
  if (typed.length > LONGEST_NAME) throw badInput(`The username is longer than ${LONGEST_NAME} characters.`);
  return typed;
}

export function checkScope(scope: unknown): string | undefined {
  if (scope === undefined || scope === '' || scope === 'default') return undefined;
  if (typeof scope === 'string' && scope.length <= 64) return scope;
  throw badInput(`The scope must be text of at most 64 characters, but is ${show(scope)}.`);
}

export function normalized(normalize: (username: string) => string, typed: string): string {
  const name: unknown = normalize(typed);
  if (typeof name !== 'string') throw badOption('createLockout: the result of normalize', 'a string', name);
  // NFKC can make a name 18 times as long.
  return name.length > LONGEST_NAME ? shortened(name) : name;
}

/** A name as it is given to `accounts`, and as it is counted. */
export type Names = { readonly typed: string; readonly name: string };

/** `qualify` is a `nameOf`. It gets the normalised name too, or padding the name would make a new budget. */
export function namesOf(
  { normalize }: { normalize(username: string): string },
  username: unknown,
  qualify?: (username: string) => unknown,
): Names {
  const typed = checkUsername(username);
  const name = normalized(normalize, typed);
  if (!qualify) return { typed, name };
  const qualified = (text: string): string => {
    const full = qualify(text);
    if (typeof full !== 'string') throw badOption('The result of nameOf', 'a string', full);
    return full;
  };
  const full = checkUsername(qualified(typed));
  return { typed: full, name: normalized(normalize, name === typed ? full : qualified(name)) };
}

export function digest(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 32);
}

/** A long name is cut and hashed, to bound what a flood can store. The result, typed as a name, gives the same key. */
export function nameKey(name: string): string {
  return NAME + (name.length > LONGEST_KEY ? shortened(name) : name).toWellFormed();
}

function shortened(name: string): string {
  return `${name.slice(0, 64)}~${digest(name)}`;
}

export function idKey(id: Account['id']): string {
  return ID + String(id);
}

export function isNameKey(key: string): boolean {
  return key.startsWith(NAME);
}

/** The name or the id in a key, as text. */
export function textOf(key: string): string {
  return key.slice(NAME.length);
}

/** The id in a key, as the type that `typeof` gave for it. */
export function idIn(key: string, type: string | undefined): Account['id'] {
  const text = textOf(key);
  return type === 'number' ? Number(text) : type === 'bigint' ? BigInt(text) : text;
}

/** Where the collations of MariaDB and of ICU disagree. */
const EXCEPTIONS: Readonly<Record<string, string>> = { ı: 'i', '۞': '', '৴': '1', '৵': '2', '৶': '3', '৷': '4' };

const MOST_CACHED = 20_000;

/** Made when first needed, since that takes tens of milliseconds. */
let collation: Collation | undefined;

/**
 * The names that MySQL's and MariaDB's usual collations would take `typed` for, other than its own normalised `name`.
 * There can be two: the `general` collations read `ß` as `s` and all emoji as one, and the others do not.
 */
export function foldedNames(typed: string, name: string): readonly string[] {
  collation ??= new Collation();
  const general = typed.replace(/[ßẞ]/g, 's').replace(/[\u{10000}-\u{10ffff}]/gu, '\ufffd');
  const folded = new Set([collation.fold(typed), collation.fold(general)].map(asStored));
  folded.delete(asStored(name));
  return [...folded].sort();
}

/** Two names that differ here never have one record. */
function asStored(name: string): string {
  return textOf(nameKey(name));
}

/** Spells text without accents, case, or other scripts' digits. Unicode's decomposition alone misses many of those. */
class Collation {
  readonly #compare = new Intl.Collator('en', { sensitivity: 'base' }).compare;
  /** What a character can be folded to, in the collator's order. Of those that it takes for equal, ASCII is first. */
  readonly #plain: string[];
  readonly #folded = new Map<string, string>();

  constructor() {
    const ascii = [...'0123456789abcdefghijklmnopqrstuvwxyz'];
    const pairs = ascii.flatMap((first) => ascii.map((second) => first + second));
    const letters = Array.from({ length: 0x3100 }, (_, code) => String.fromCharCode(code)).filter(
      (letter) => /[\p{Ll}\p{Lo}]/u.test(letter) && letter.normalize('NFKD') === letter,
    );
    this.#plain = ['', ' ', ...ascii, ...pairs, ...letters].sort(this.#compare);
  }

  fold(text: string): string {
    // Catalan's "l·" is one letter.
    return this.#foldEach(text.replace(/(?<=l)[\u00b7\u0387]/gi, '')).trim();
  }

  #foldEach(text: string): string {
    return text.toLowerCase().replace(/[^ -~]/gu, (character) => {
      const folded = this.#folded.get(character) ?? this.#foldOne(character);
      if (this.#folded.size >= MOST_CACHED) this.#folded.clear();
      this.#folded.set(character, folded);
      return folded;
    });
  }

  #foldOne(character: string): string {
    const plain = EXCEPTIONS[character] ?? this.#plainForm(character);
    if (plain !== undefined) return plain;
    const [base = character] = character.normalize('NFD');
    const simpler = this.#compare(base, character) === 0 && base !== character ? base : character.normalize('NFKC');
    return simpler === character ? defaultNormalize(character) : this.#foldEach(simpler);
  }

  #plainForm(character: string): string | undefined {
    let [low, high] = [0, this.#plain.length - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#compare(this.#plain[middle] as string, character) < 0) low = middle + 1;
      else high = middle;
    }
    return this.#compare(this.#plain[low] as string, character) === 0 ? this.#plain[low] : undefined;
  }
}

import { defaultNormalize, nameKey, textOf } from './names.js';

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

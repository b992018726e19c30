/** No word is near this long, and normalising a long run of accents takes quadratic time. */
const LONGEST = 1024;
const FIRST_TO_LAST_LETTER_OR_DIGIT = /[\p{L}\p{N}](?:.*[\p{L}\p{M}\p{N}])?/su;
const FIRST_TO_LAST_LETTER = /\p{L}(?:.*[\p{L}\p{M}])?/su;
const LOOK_ALIKES: Record<string, string> = {
  '@': 'a',
  '4': 'a',
  '8': 'b',
  '3': 'e',
  '9': 'g',
  '!': 'i',
  '|': 'l',
  '0': 'o',
  $: 's',
  '5': 's',
  '7': 't',
  '+': 't',
};

/** The common passwords and a site's own words. */
export type Words = Pick<ReadonlySet<string>, 'has'>;

/** The listed word that a password is a variant of, as `summer` for `Summer2031!` and `Summ3r#7`. */
export function wordOf(password: unknown, words: Words): string | undefined {
  const whole = plainForm(password);
  const letters = FIRST_TO_LAST_LETTER.exec(whole)?.[0] ?? '';
  const read = letters.replace(/[^a-z]/g, (character) => LOOK_ALIKES[character] ?? character);
  return [
    whole,
    FIRST_TO_LAST_LETTER_OR_DIGIT.exec(whole)?.[0] ?? '',
    letters,
    read.replaceAll('1', 'i'),
    read.replaceAll('1', 'l'),
  ].find((candidate) => words.has(candidate));
}

/** Up to the first NUL, since a hash may ignore the rest. Trimmed before it is cut, so that padding hides no word. */
export function plainForm(password: unknown): string {
  const [beforeNul = ''] = asText(password).split('\0', 1);
  return beforeNul.trim().slice(0, LONGEST).normalize('NFKC').trim().toLowerCase();
}

/** A check may turn a number, a Buffer or `['summer']` into text, so the same is done here. */
function asText(password: unknown): string {
  try {
    return String(password ?? '');
  } catch {
    return '';
  }
}

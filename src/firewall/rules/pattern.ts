import type { RE2JS } from 're2js';

const PLAIN = /^(\^?)((?:[\w /%&,:;=@~'"<>!#-]|\\[./?+*()[\]-])*)(\$?)$/;

/** Loads the engine when it is first needed: plain patterns do without it. */
function compile(source: string, anyCase = false): RE2JS {
  const { RE2JS: engine } = require('re2js') as typeof import('re2js');
  return engine.compile(source, anyCase ? engine.CASE_INSENSITIVE : 0);
}

/** A regular expression that runs in linear time. Most texts are settled by comparing strings, without the engine. */
export class Pattern {
  readonly source: string;
  /** Instructions in its program, which bound the work for each character of a text. */
  readonly size: number;
  readonly matches: (text: string) => boolean;
  /** Every match holds one of these, once folded. The empty text, if nothing else is certain. */
  readonly literals: readonly string[];
  #caseless: RE2JS | undefined;

  /** Throws re2js's error for a bad pattern. */
  constructor(source: string) {
    this.source = source;
    const [, start, body, end] = PLAIN.exec(source) ?? [];
    if (body === undefined) {
      const program = compile(source);
      this.size = program.programSize();
      this.matches = (text) => program.test(text);
      this.literals = requiredLiterals(source) ?? [''];
      return;
    }
    const literal = body.replaceAll('\\', '');
    this.size = literal.length;
    this.literals = [fold(literal)];
    if (start) this.matches = end ? (text) => text === literal : (text) => text.startsWith(literal);
    else this.matches = end ? (text) => text.endsWith(literal) : (text) => text.includes(literal);
  }

  /** `false` if no text whose `fold` is part of `folded` can match, in any letter case. */
  mayMatch(folded: string): boolean {
    for (const literal of this.literals) if (folded.includes(literal)) return true;
    return false;
  }

  matchesInAnyCase(text: string): boolean {
    if (this.matches(text)) return true;
    this.#caseless ??= compile(this.source, true);
    return this.#caseless.test(text);
  }
}

/** Lower case, as far as `(?i)` equates a character with an ASCII letter. */
export function fold(text: string): string {
  const lower = text.toLowerCase();
  return lower.includes('ſ') ? lower.replaceAll('ſ', 's') : lower;
}

const ATOM =
  /\\Q(.*?)(?:\\E|$)|\\([ -/:-@[-`{-~])|\\[dDsSwWbBAz]|\[(?!\^\])\^?(?:[^\\[\]]|\\[^Q])+\]|\((?:\?[imsU]*:)?|[^\\[]/sy;
const QUANTIFIER = /(?:[*+?]|\{\d+(?:,\d*)?\})\??/y;

/**
 * Folded texts of which every match of a valid RE2 pattern holds at least one. `undefined` if there are none, or if
 * the pattern has syntax that this reader does not know.
 */
function requiredLiterals(pattern: string): string[] | undefined {
  // An empty quote lets a quantifier reach back past it.
  if (pattern.includes('\\Q\\E')) return undefined;
  let at = pattern.startsWith('(?i)') ? 4 : 0;
  let lost = false;

  const take = (token: RegExp): RegExpExecArray | null => {
    token.lastIndex = at;
    const found = token.exec(pattern);
    if (found) at = token.lastIndex;
    return found;
  };

  const alternatives = (): string[] => {
    const literals = sequence();
    while (!lost && pattern[at] === '|') {
      at++;
      literals.push(...sequence());
    }
    return literals;
  };

  // The empty text stands for "nothing is required": everything holds it.
  const sequence = (): string[] => {
    let best = [''];
    let run = '';
    const offer = (literals: string[]): void => {
      if (shortest(literals) > shortest(best)) best = literals;
    };
    while (!lost && at < pattern.length && pattern[at] !== '|' && pattern[at] !== ')') {
      const [token = '', quoted, escaped] = take(ATOM) ?? [];
      lost = token === '' || (token === '(' && pattern[at] === '?');
      const group = token.startsWith('(') ? alternatives() : undefined;
      if (group) at++;
      const literal = quoted ?? escaped ?? (/^[^.^$(*+?{]$/.test(token) ? token : undefined);
      const repeated = take(QUANTIFIER) !== null;
      if (group && !repeated) offer(group);
      const usable = literal !== undefined && /^[ -~]+$/.test(literal);
      if (usable) run += repeated ? literal.slice(0, -1) : literal;
      offer([run]);
      if (!usable || repeated) run = '';
    }
    return best;
  };

  const literals = alternatives();
  return lost || at < pattern.length || shortest(literals) === 0 ? undefined : literals.map(fold);
}

function shortest(literals: readonly string[]): number {
  return literals.reduce((least, literal) => Math.min(least, literal.length), Infinity);
}

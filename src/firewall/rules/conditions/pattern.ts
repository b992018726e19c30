import type { RE2JS } from 're2js';
import { fold, requiredLiterals } from './literals.js';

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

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
export function requiredLiterals(pattern: string): string[] | undefined {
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

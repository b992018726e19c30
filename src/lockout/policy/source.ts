// A source says who failed: the client's address, then `#` and a hash of the typed spelling where that matters. In a
// record that several normalised names share, `#@` and a hash of the name follow for all names but the record's own.

const VARIANT = '#@';
const SEVERAL = '*';

export function withVariant(source: string, variant: string | undefined): string {
  return variant ? source + VARIANT + variant : source;
}

/** The name under which a source failed: `''` for the record's own. */
export function variantOf(source: string | undefined): string {
  return source?.split(VARIANT)[1] ?? '';
}

export function spellingOf(source: string): string {
  return source.split('#')[1] ?? '';
}

/** One source that stands for all of these. `undefined`: several clients, under the record's own name. */
export function commonSource([first, ...rest]: readonly (string | undefined)[]): string | undefined {
  if (rest.every((source) => source === first)) return first;
  const variant = rest.every((source) => variantOf(source) === variantOf(first)) ? variantOf(first) : SEVERAL;
  return variant ? withVariant(SEVERAL, variant) : undefined;
}

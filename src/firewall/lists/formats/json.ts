import { show } from '../../../options/check.js';
import { Columns } from './columns.js';
import { holdsAddress, type ListLine, looksLikeAddress } from './line.js';

/** A whole document is parsed in one go, and takes several times its size in memory. */
export const MAX_JSON_BYTES = 20 * 1024 * 1024;

/** Whether it begins as JSON does. `[2001:db8::1]` does not. */
export function looksLikeJson(text: string): boolean {
  return /^\s*(\{|\[\s*(["{[\]]|$))/.test(text);
}

/** The items of an array, which may stand under `data`; `undefined` if the text is no such document. */
export function itemsOfJson(text: string): unknown[] | undefined {
  const document = parse(text);
  if (Array.isArray(document)) return document;
  const { data, ...rest } = (document ?? {}) as Record<string, unknown>;
  // Addresses beside the array would go unread.
  return Array.isArray(data) && !holdsAddress(JSON.stringify(rest)) ? data : undefined;
}

export function readJsonItem(item: unknown, column: string | undefined): ListLine {
  if (typeof item === 'string') return { format: 'json', banned: [item.trim()] };
  if (typeof item === 'object' && item !== null) return readObject('json', item, column);
  throw new Error(`${show(item)} is not an IP address or an object.`);
}

/** One object a line, as Spamhaus publishes them, with a last line of metadata. */
export function readJsonLine(text: string, column: string | undefined): ListLine {
  const object = parse(text);
  if (typeof object === 'object' && object !== null && !Array.isArray(object)) {
    return readObject('json-lines', object, column);
  }
  throw new Error(
    'This is not one whole JSON object. A list in JSON has one on each line, or is one valid array of up to 20 MB, ' +
      'which may stand under "data".',
  );
}

function readObject(format: ListLine['format'], object: object, column: string | undefined): ListLine {
  const cells = Object.values(object).map((value) => (typeof value === 'object' ? '' : String(value).trim()));
  if (cells.some((cell) => /^metadata$/i.test(cell)) && !cells.some(looksLikeAddress)) return { format, banned: [] };
  const names = Object.keys(object).map((name) => [name]);
  return new Columns(names, cells, column).read(format, cells);
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

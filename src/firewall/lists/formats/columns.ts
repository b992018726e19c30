import { show } from '../../../options/check.js';
import { ALLOWS, type ListLine, lineOf, looksLikeAddress } from './line.js';

const START = /\b(start|first|from|begin|low|min)(ip|addr|address)?\b/;
const END = /\b(end|last|to|high|max)(ip|addr|address)?\b/;
/** The whole name, in letters alone: a "ban length" or a "subnet count" taken for a prefix would ban a network. */
const PREFIX = /^(ipv?|net|network)?((prefix|mask|cidr|subnet|bits|len|length){1,3}|(prefix|mask|cidr)size)$/;

/** Which cells of a row hold its address. `last` and `prefix` are -1 where there is no such column. */
export type Columns = { names: readonly string[]; address: number; last: number; prefix: number };

/** `ipStart` and `IP_START` as `ip start`. */
export function wordsIn(name: string): string {
  return name
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .replaceAll('_', ' ')
    .toLowerCase();
}

/** By what the cells of one row hold, so that the names of the columns may be in any language. */
export function findColumns(names: readonly string[], cells: readonly string[]): Columns {
  const words = names.map(wordsIn);
  const addressColumn = (name: RegExp): number =>
    cells.findIndex((cell, index) => looksLikeAddress(cell) && name.test(words[index] ?? ''));
  const [start, last] = [addressColumn(START), addressColumn(END)];
  if (start >= 0 && last >= 0 && start !== last) return { names, address: start, last, prefix: -1 };
  const address = cells.findIndex(looksLikeAddress);
  if (address < 0) throw new Error('No field of this line is an IP address.');
  if (address === last && start < 0 && words.some((name) => START.test(name)))
    throw new Error('This range has no start.');
  const prefix = words.findIndex(
    (name, index) => PREFIX.test(name.replace(/[^a-z]/g, '')) && !looksLikeAddress(cells[index] ?? ''),
  );
  return { names, address, last: -1, prefix };
}

export function readRow(format: ListLine['format'], columns: Columns, cells: readonly string[]): ListLine {
  const nameOf = (index: number): string => show(columns.names[index] || `column ${index + 1}`);
  const [address, last, prefix] = [cells[columns.address], cells[columns.last], cells[columns.prefix]];
  if (!address) throw new Error(`There is no address under ${nameOf(columns.address)}.`);
  const other = cells.findIndex(
    (cell, index) => index !== columns.address && index !== columns.last && isAddresses(cell),
  );
  if (other >= 0) {
    throw new Error(
      `Both ${nameOf(columns.address)} and ${nameOf(other)} hold an address. Are they a range? ` +
        'Then name them "start" and "end". Otherwise keep only the one to ban.',
    );
  }
  const suffix = prefix && !address.includes('/') ? `/${prefix.replace('/', '')}` : '';
  const allows = cells.some((cell) => ALLOWS.test(cell));
  return lineOf(format, [last ? `${address}-${last}` : address + suffix], allows);
}

/** A remark that begins with an address is still a remark. */
function isAddresses(cell: string): boolean {
  return looksLikeAddress(cell) && !/\s[a-z]*[g-z]/i.test(cell.slice(0, 100));
}

/** One object a line, as Spamhaus publishes them, with a last line of metadata. */
export function readJsonLine(text: string): ListLine {
  let object: Record<string, unknown>;
  try {
    object = JSON.parse(text);
  } catch {
    throw new Error('This is not one whole JSON object. A list in JSON has one on each line.');
  }
  if (object.type === 'metadata') return { format: 'json-lines', banned: [] };
  const cells = Object.values(object).map((value) => (typeof value === 'object' ? '' : String(value).trim()));
  return readRow('json-lines', findColumns(Object.keys(object), cells), cells);
}

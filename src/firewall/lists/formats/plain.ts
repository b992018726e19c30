import { parseIp } from '../../../address/ip.js';
import { parseRange } from '../../../address/range.js';
import { show } from '../../../options/check.js';
import { type Field, holdsAddress, joinRanges, type ListLine, lineOf, looksLikeAddress } from './line.js';

/** In nginx's geo, these values turn a variable off. */
const GEO_OFF = /^[^\s;]+\s+(0|no|off|false|"0?"|'0?')\s*;/i;
/** The actions of packet filters and of Postfix, which have only a blank before them. */
const ACTION = /^(allow|permit|accept|deny|block|drop|reject|discard)$/i;
const POSTFIX_ALLOWS = /^(ok|dunno)$/i;

/** An address or a range at the start of a line, then perhaps other fields, then perhaps a comment. */
export function readPlainLine(text: string): ListLine {
  if (/^[\da-f.:/]{2,50}$/i.test(text) && !text.includes('//')) return { format: 'plain', banned: [text] };
  const uncommented = text.split(/#|\/\//, 1)[0] as string;
  const [data = '', ...comments] = uncommented.split(';');
  const [entry = '', ...others] = wordsOf(data);
  if (isDshield(text)) return { format: 'dshield', banned: [`${entry}/${others[1]}`] };
  if (!looksLikeAddress(entry) && holdsAddress(uncommented)) {
    throw new Error(
      `${show(entry)} is not an IP address, and no header says where the address is. ` +
        'Add a header, or give its number as "column".',
    );
  }

  // A comment may mention an address, but what is nothing but addresses is no comment.
  const remarks = comments.map(wordsOf);
  const second =
    others.find(looksLikeAddress) ?? remarks.find((one) => one.length > 0 && one.every(looksLikeAddress))?.[0];
  if (second && looksLikeAddress(entry)) {
    throw new Error(
      `A second address, ${show(second)}, follows the first. Put each address on a line of its own, write a range ` +
        'as first-last, add a header that names the columns "start" and "end", or give the number of the one to ban as "column".',
    );
  }

  const [beside = ''] = others.length > 0 ? others : remarks[0]?.length === 1 ? remarks[0] : [];
  const banned = [/^\/\d/.test(beside) ? entry + beside : entry];
  const isAlone = others.length + remarks.flat().length === 1;
  if ((isAlone && POSTFIX_ALLOWS.test(beside)) || GEO_OFF.test(text)) return lineOf('plain', banned, true);
  const number = /^\d+$/.test(beside) ? Number(beside) : undefined;
  return { format: 'plain', banned, fields: fieldsOf(uncommented, others), number };
}

/** The first address, the last one and the prefix length, which must agree. */
export function isDshield(text: string): boolean {
  const [first = '', last = '', prefix = ''] = wordsOf(text.split(/[#;]/, 1)[0] as string);
  if (!/^\d{1,3}$/.test(prefix) || parseIp(first) === undefined || parseIp(last) === undefined) return false;
  const [block, ...more] = parseRange(`${first}-${last}`);
  return block !== undefined && more.length === 0 && block.prefix === Number(prefix);
}

function wordsOf(text: string): string[] {
  return joinRanges(text)
    .split(/[ ,|"]/)
    .filter((word) => word !== '');
}

/** The cells after the address. A remark of several words has none, but it may be a row with blanks between its cells. */
function fieldsOf(line: string, words: readonly string[]): Field[] {
  const [uncommented = ''] = line.split(/\s;(?!\s*\S+\s*$)/, 1);
  const unquoted = uncommented.replace(/"([^"]*)"/g, (_, cell) => cell.replace(/[\s,;|]+/g, ' '));
  const [, ...cells] = unquoted.replace(/ {2,}/g, '\t').split(/\t?[,;|]\t?|\t/);
  if (words.length === 1 && !cells[0]?.includes(words[0] as string)) cells.unshift(...words);
  const fields = cells.map(
    (cell, index): Field => ({ column: `column ${index + 2}`, kind: 'other', value: cell.trim() }),
  );
  for (const index of new Set([0, words.length - 1])) {
    const value = words[index] ?? '';
    const isAction = ACTION.test(value) || (index === 0 && POSTFIX_ALLOWS.test(value));
    if (isAction && !fields.some((field) => field.value === value)) {
      fields.push({ column: `word ${index}`, kind: 'word', value });
    }
  }
  return fields;
}

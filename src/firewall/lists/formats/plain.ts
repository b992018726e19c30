import { parseIp } from '../../../address/ip.js';
import { parseRange } from '../../../address/range.js';
import { show } from '../../../options/check.js';
import { ALLOWS, type ListLine, lineOf, looksLikeAddress } from './line.js';

/** An address or a range at the start of a line, then perhaps other fields, then perhaps a comment. */
export function readPlainLine(text: string): ListLine {
  if (/^[\da-f.:/]{2,50}$/i.test(text) && !text.includes('//')) return { format: 'plain', banned: [text] };
  const [data = '', ...comments] = (text.split(/#|\/\//, 1)[0] as string).split(';');
  const [entry = '', ...others] = fieldsOf(data);
  if (isDshield(entry, others)) return { format: 'dshield', banned: [`${entry}/${others[1]}`] };

  // A comment may mention an address, but what is nothing but addresses is no comment.
  const remarks = comments.map(fieldsOf);
  const second =
    others.find(looksLikeAddress) ?? remarks.find((one) => one.length > 0 && one.every(looksLikeAddress))?.[0];
  if (second && looksLikeAddress(entry)) {
    throw new Error(
      `A second address, ${show(second)}, follows the first. Put each address on a line of its own, ` +
        'write a range as first-last, or add a header that names the columns "start" and "end".',
    );
  }
  const [beside = ''] = others.length > 0 ? others : remarks[0]?.length === 1 ? remarks[0] : [];
  // Postfix's tables allow with OK.
  const line = lineOf('plain', [entry], beside === 'OK' || ALLOWS.test(beside) || ALLOWS.test(others.at(-1) ?? ''));
  if (/^\/\d/.test(beside)) return { ...line, banned: line.banned.map((address) => address + beside) };
  return /^\d+$/.test(beside) ? { ...line, number: Number(beside) } : line;
}

function fieldsOf(text: string): string[] {
  return text
    .replace(/\s+/g, ' ')
    .replace(/ ?([-/]) ?(?=[\d[:]|[\da-f]{1,4}:)/gi, '$1')
    .split(/[ ,|"]/)
    .filter((field) => field !== '');
}

/** The first address, the last one and the prefix length, which must agree. */
function isDshield(first: string, [last = '', prefix = '']: string[]): boolean {
  if (!/^\d{1,3}$/.test(prefix) || parseIp(first) === undefined || parseIp(last) === undefined) return false;
  const [block, ...more] = parseRange(`${first}-${last}`);
  return block !== undefined && more.length === 0 && block.prefix === Number(prefix);
}

import { setImmediate } from 'node:timers/promises';
import { BlockMap } from '../../address/block-map.js';
import { parseRange } from '../../address/range.js';
import { badInput } from '../../errors.js';
import { show } from '../../options/check.js';
import { decodeText } from '../decode.js';

const MAX_ENTRIES = 1_000_000;
const MAX_BYTES = 100 * 1024 * 1024;
const TOO_MANY = 'The list has more than 1,000,000 addresses and CIDR blocks. Import it in parts.';

/** Reads one address or range a line, with `#`, `;` or `//` comments. Throws `BAD_INPUT` with the line's number. */
export async function readAddressList(list: unknown): Promise<BlockMap> {
  if (typeof list !== 'string' && !(list instanceof Uint8Array)) {
    throw badInput(`An address list must be text or a file's bytes, but is ${show(list)}.`);
  }
  if (list.length > MAX_BYTES) throw badInput('The list is larger than 100 MB. Import it in parts.');
  const text = decodeText(list);
  // Counted first, so that a list that is too long is refused before any of it is parsed.
  const entry = /(?:^|\n)[^\S\n]*[^\s#;/]/g;
  for (let count = 1; entry.test(text); count++) if (count > MAX_ENTRIES) throw badInput(TOO_MANY);

  const blocks = new BlockMap();
  let count = 0;
  for (let start = 0, line = 1; start < text.length; line++) {
    const found = text.indexOf('\n', start);
    const end = found < 0 ? text.length : found;
    for (const block of readLine(text.slice(start, end), line)) {
      if (++count > MAX_ENTRIES) throw badInput(TOO_MANY);
      blocks.set(block, 1);
    }
    start = end + 1;
    if (line % 10_000 === 0) await setImmediate();
  }
  return blocks;
}

function readLine(text: string, line: number): ReturnType<typeof parseRange> {
  const comment = text.search(/[#;]|\/\//);
  const entry = (comment < 0 ? text : text.slice(0, comment)).trim();
  // Some Windows programs end a file with Ctrl-Z.
  if (entry === '' || entry === '\x1a') return [];
  try {
    if (
      comment >= 0 &&
      /^;\s*(\d+\.\d+\.\d+\.\d+|[\da-f]*::[\da-f:]*)(\/\d+)?\s*(;|$)/i.test(text.slice(comment, comment + 100))
    ) {
      throw new Error('";" starts a comment, but an address follows it. Put each address on a line of its own.');
    }
    return parseRange(/^"(.*)"$/.exec(entry)?.[1] ?? entry);
  } catch (error) {
    throw badInput(`Line ${line}: ${(error as Error).message} Nothing was imported.`);
  }
}

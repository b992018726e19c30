import { setImmediate } from 'node:timers/promises';
import { badInput } from '../../errors.js';
import { show } from '../../options/check.js';
import { decodeInChunks } from '../decode.js';
import { type AddressList, ListEntries, MAX_BLOCKS, TOO_MANY, unreadableLine } from './entries.js';
import { LineReader } from './formats/line-reader.js';
import { UNCLOSED_QUOTE } from './formats/table.js';

const MAX_BYTES = 100 * 1024 * 1024;
const MAX_LINE_LENGTH = 1_000_000;

/** Reads a list in any of the formats in `formats/`. Throws `BAD_INPUT` with the line and the cause. */
export async function readAddressList(list: unknown): Promise<AddressList> {
  if (typeof list !== 'string' && !(list instanceof Uint8Array)) {
    throw badInput(`An address list must be text or a file's bytes, but is ${show(list)}.`);
  }
  if (list.length > MAX_BYTES) throw badInput('The list is larger than 100 MB. Import it in parts.');
  // Counted first, so that a list that is far too long is refused before any of it is parsed.
  let filled = 0;
  for await (const text of wholeLines(list)) {
    filled += text.match(/(?:^|\n)[^\S\n]*[^\s#;/]/g)?.length ?? 0;
    if (filled > MAX_BLOCKS + 100) throw badInput(TOO_MANY);
  }

  const reader = new LineReader();
  const entries = new ListEntries();
  let number = 0;
  for await (const text of wholeLines(list)) {
    for (const line of text.split('\n')) {
      try {
        const read = reader.read(line, ++number);
        if (read) entries.add(read, number);
      } catch (error) {
        throw unreadableLine(reader.rowStart, (error as Error).message);
      }
    }
  }
  const [heading] = reader.headings;
  if (heading && !reader.hasHeader)
    throw unreadableLine(heading.number, `${show(heading.text)} is not an IP address or a header.`);
  if (reader.inQuotes) throw unreadableLine(reader.rowStart, UNCLOSED_QUOTE);
  return entries.finish();
}

/** Gives some lines at a time, without the last line feed, and lets requests through in between. */
async function* wholeLines(list: string | Uint8Array): AsyncGenerator<string> {
  let rest = '';
  for (const chunk of decodeInChunks(list)) {
    const end = chunk.lastIndexOf('\n');
    if (end >= 0) yield rest + chunk.slice(0, end);
    rest = end >= 0 ? chunk.slice(end + 1) : rest + chunk;
    if (rest.length > MAX_LINE_LENGTH) throw badInput('The list has a line of more than 1,000,000 characters.');
    await setImmediate();
  }
  yield rest;
}

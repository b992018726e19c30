import { setImmediate } from 'node:timers/promises';
import { BlockCollector, type BlockSet, blockSetOf } from '../../address/block-set.js';
import { bitsOf } from '../../address/ip.js';
import { type Block, blockOf, formatBlock, parseRange } from '../../address/range.js';
import { badInput } from '../../errors.js';
import { show } from '../../options/check.js';
import { decodeInChunks } from '../decode.js';
import { type ListLine, parseEntry } from './formats/line.js';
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

const MAX_BLOCKS = 1_000_000;
const TOO_MANY = 'The list has more than 1,000,000 addresses and CIDR blocks. Import it in parts.';
const MAX_ALLOWED = 100_000;

/** `format` names each format that the list has lines of. */
type AddressList = { blocks: BlockCollector; format: string };

/** Gathers what the lines of a list say, and refuses what only the whole list shows to be ambiguous. */
class ListEntries {
  readonly #banned = new BlockCollector();
  readonly #allowed: { block: Block; line: number }[] = [];
  readonly #formats = new Set<string>();
  /** Addresses with a number beside them, and those of them for which it could be a prefix length. */
  #numbered = 0;
  #prefixLike = 0;
  #firstPrefixLike: { block: Block; line: number } | undefined;

  add({ format, banned, allowed = [], number }: ListLine, line: number): void {
    this.#formats.add(format);
    for (const entry of allowed) {
      for (const block of parseEntry(entry)) this.#allowed.push({ block, line });
      if (this.#allowed.length > MAX_ALLOWED) throw new Error('The list allows more than 100,000 blocks.');
    }
    for (const entry of banned) {
      const blocks = parseEntry(entry);
      for (const block of blocks) this.#banned.add(block);
      if (this.#banned.size > MAX_BLOCKS) throw new Error(TOO_MANY);
      if (number !== undefined && !/[/-]/.test(entry)) this.#noteNumber(blocks[0] as Block, number, line);
    }
  }

  async finish(): Promise<AddressList> {
    if (this.#firstPrefixLike && this.#prefixLike * 2 >= this.#numbered) {
      const { block, line } = this.#firstPrefixLike;
      const choice = `Write ${formatBlock(block)}, or add a header that names the column.`;
      throw unreadableLine(line, `Is ${block.prefix} a count or a prefix length? ${choice}`);
    }
    const banned = this.#allowed.length > 0 ? await this.#banned.toSet() : undefined;
    for (const { block, line } of this.#allowed) {
      const around = banned?.covering(block);
      if (!around) continue;
      const clash = `This line allows ${formatBlock(block)}, but another bans ${formatBlock(around)}.`;
      throw unreadableLine(line, `${clash} Delete it here, and put it under "allow" in the firewall's config.`);
    }
    return { blocks: this.#banned, format: [...this.#formats].join(', ') || 'plain' };
  }

  #noteNumber({ first }: Block, prefix: number, line: number): void {
    this.#numbered++;
    if (prefix < 8 || prefix > bitsOf(first) || blockOf(first, prefix).first !== first) return;
    this.#prefixLike++;
    if (prefix < bitsOf(first)) this.#firstPrefixLike ??= { block: { first, prefix }, line };
  }
}

function unreadableLine(line: number, cause: string): Error {
  return badInput(`Line ${line}: ${cause} Nothing was imported.`);
}

const LOCAL_RANGES = {
  loopback: ['127.0.0.0/8', '::1'],
  private: ['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', 'fc00::/7'],
  linkLocal: ['169.254.0.0/16', 'fe80::/10'],
  shared: ['100.64.0.0/10'],
};

/** Public feeds list these because they never come from the internet. On a server they are its own network. */
export function localAddresses(): Promise<BlockSet> {
  return blockSetOf(Object.values(LOCAL_RANGES).flat().flatMap(parseRange));
}

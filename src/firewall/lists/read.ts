import { setImmediate } from 'node:timers/promises';
import { BlockCollector, type BlockSet, blockSetOf, forEachInTurns } from '../../address/block-set.js';
import { bitsOf } from '../../address/ip.js';
import { type Block, blockOf, formatBlock, parseRange } from '../../address/range.js';
import { badInput } from '../../errors.js';
import { show } from '../../options/check.js';
import { decodeInChunks, decodeText } from '../decode.js';
import type { LeftOut } from '../types.js';
import { itemsOfJson, looksLikeJson, MAX_JSON_BYTES, readJsonItem } from './formats/json.js';
import { holdsAddress, type ListLine, parseEntry } from './formats/line.js';
import { LineReader } from './formats/line-reader.js';
import { Verdicts } from './formats/verdicts.js';

const MAX_BYTES = 100 * 1024 * 1024;
const MAX_LINE_LENGTH = 1_000_000;
const MAX_BLOCKS = 1_000_000;
const MAX_ALLOWED = 100_000;
const TOO_MANY = 'The list has more than 1,000,000 addresses and CIDR blocks. Import it in parts.';
const NO_PREFIX =
  'The prefix length is empty, but this address may begin a network. Fill it in: one address has 32, or 128 in IPv6.';

/** `format` names each format that the list has lines of. */
type AddressList = { blocks: BlockCollector; format: string; leftOut?: LeftOut[] };

/**
 * Reads a list in any of the formats in `formats/`. Each line with an address is in `blocks`, or is counted in
 * `leftOut`, or throws `BAD_INPUT` with its number and the cause.
 */
export async function readAddressList(list: unknown, chosenColumn?: unknown): Promise<AddressList> {
  if (typeof list !== 'string' && !(list instanceof Uint8Array)) {
    throw badInput(`An address list must be text or a file's bytes, but is ${show(list)}.`);
  }
  if (list.length > MAX_BYTES) throw badInput('The list is larger than 100 MB. Import it in parts.');
  const column = checkColumn(chosenColumn);
  const [start = ''] = decodeInChunks(list);
  const items = list.length <= MAX_JSON_BYTES && looksLikeJson(start) && itemsOfJson(decodeText(list));
  return items ? readItems(items, column) : readLines(list, column);
}

function checkColumn(column: unknown): string | undefined {
  if (column === undefined) return undefined;
  if (typeof column === 'string' && column.trim() !== '') return column.trim();
  if (Number.isSafeInteger(column) && (column as number) >= 1) return String(column);
  throw badInput(`The column must be a name, or a number from 1 up, but is ${show(column)}.`);
}

async function readItems(items: readonly unknown[], column: string | undefined): Promise<AddressList> {
  const entries = new ListEntries('Item');
  await forEachInTurns(items.entries(), ([index, item]) => {
    try {
      entries.add(readJsonItem(item, column), index + 1);
    } catch (error) {
      throw entries.refusal(index + 1, (error as Error).message);
    }
  });
  return { ...(await entries.finish()), format: 'json' };
}

async function readLines(list: string | Uint8Array, column: string | undefined): Promise<AddressList> {
  // Counted first, so that a list that is far too long is refused before any of it is parsed.
  let filled = 0;
  for await (const text of wholeLines(list)) {
    filled += text.match(/(?:^|\n)[^\S\n]*[^\s#;/]/g)?.length ?? 0;
    if (filled > MAX_BLOCKS + 100) throw badInput(TOO_MANY);
  }

  const reader = new LineReader(column);
  const entries = new ListEntries('Line');
  const refuseOnError = (step: () => void): void => {
    try {
      step();
    } catch (error) {
      throw entries.refusal(reader.rowStart, (error as Error).message);
    }
  };
  let number = 0;
  /** The lines with an address that have given no entry: one, or several of a row that goes on. */
  const unread: number[] = [];
  const take = (line: string): void => {
    const read = reader.read(line, ++number);
    const gaveEntry = read !== undefined && entries.add(read, reader.rowStart);
    if (gaveEntry && unread.length === 0) return;
    if (holdsAddress(line)) unread.push(number);
    if (reader.inQuotes) return;
    // Whatever a format makes of a line, its address does not go unannounced.
    for (const at of unread.splice(0).slice(gaveEntry ? 1 : 0)) entries.leaveOut('comment', at);
  };
  for await (const text of wholeLines(list)) refuseOnError(() => text.split('\n').forEach(take));
  refuseOnError(() => reader.finish());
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

/** Gathers what the lines of a list say, and refuses what only the whole list shows to be ambiguous. */
class ListEntries {
  readonly #banned = new BlockCollector();
  readonly #allowed: { block: Block; line: number }[] = [];
  readonly #leftOut = new Map<LeftOut['reason'], LeftOut>();
  readonly #formats = new Set<string>();
  readonly #verdicts = new Verdicts();
  readonly #numbered = new PossibleNetworks();
  readonly #withoutPrefix = new PossibleNetworks();

  constructor(private readonly unit: 'Line' | 'Item') {}

  /** Gives whether the line had an entry. */
  add(read: ListLine, line: number): boolean {
    this.#formats.add(read.format);
    const exempt = read.fields !== undefined && this.#verdicts.exempt(read.fields, line);
    const [banned, allowed] = exempt ? [[], read.banned] : [read.banned, read.allowed ?? []];
    for (const block of allowed.flatMap(parseEntry)) this.#allowed.push({ block, line });
    if (this.#allowed.length > MAX_ALLOWED) throw new Error('The list allows more than 100,000 blocks.');
    for (const entry of banned) {
      const blocks = parseEntry(entry);
      for (const block of blocks) this.#banned.add(block);
      if (this.#banned.size > MAX_BLOCKS) throw new Error(TOO_MANY);
      this.#noteBeside(entry, blocks[0] as Block, read, line);
    }
    if (allowed.length > 0) this.leaveOut('allowed', line);
    if (read.inOtherSet) this.leaveOut('other-set', line);
    return banned.length + allowed.length > 0 || read.inOtherSet === true;
  }

  leaveOut(reason: LeftOut['reason'], line: number): void {
    const { count, first } = this.#leftOut.get(reason) ?? { count: 0, first: line };
    this.#leftOut.set(reason, { reason, count: count + 1, first });
  }

  async finish(): Promise<AddressList> {
    const doubt = this.#verdicts.doubt() ?? this.#doubtAboutPrefixes() ?? (await this.#clash());
    if (doubt) throw this.refusal(doubt.line, doubt.cause);
    const leftOut = [...this.#leftOut.values()];
    const format = [...this.#formats].join(', ') || 'plain';
    return { blocks: this.#banned, format, ...(leftOut.length > 0 && { leftOut }) };
  }

  refusal(line: number, cause: string): Error {
    return badInput(`${this.unit} ${line}: ${cause} Nothing was imported.`);
  }

  #noteBeside(entry: string, { first }: Block, { number, lacksPrefix }: ListLine, line: number): void {
    if (number !== undefined && number >= 127 && number <= 255 && entry.includes('-')) {
      throw new Error(
        `Is ${number} a count, or a level of ipfilter.dat that lets this range in? Delete the lines that let in. ` +
          'To ban them all, give the ranges\' place, such as 1, as "column".',
      );
    }
    if (/[/-]/.test(entry)) return;
    if (number !== undefined) this.#numbered.add({ first, prefix: number }, line);
    if (!lacksPrefix) return;
    if (blockOf(first, bitsOf(first) - 8).first === first) throw new Error(NO_PREFIX);
    this.#withoutPrefix.add({ first, prefix: bitsOf(first) - 2 }, line);
  }

  #doubtAboutPrefixes(): { line: number; cause: string } | undefined {
    const [numbered, bare] = [this.#numbered.likely, this.#withoutPrefix.likely];
    if (numbered) {
      const choice = `Write ${formatBlock(numbered.block)}, or name its column "prefix" or "count" in a header.`;
      return { line: numbered.line, cause: `Is ${numbered.block.prefix} a count or a prefix length? ${choice}` };
    }
    return bare && { line: bare.line, cause: NO_PREFIX };
  }

  async #clash(): Promise<{ line: number; cause: string } | undefined> {
    const banned = this.#allowed.length > 0 ? await this.#banned.toSet() : undefined;
    for (const { block, line } of this.#allowed) {
      const around = banned?.covering(block);
      if (!around) continue;
      const clash = `This line allows ${formatBlock(block)}, but another bans ${formatBlock(around)}.`;
      return { line, cause: `${clash} Delete it here, and put it under "allow" in the firewall's config.` };
    }
    return undefined;
  }
}

/** Single addresses that may have been meant as networks. Few hosts begin one, so it tells if half of them do. */
class PossibleNetworks {
  #all = 0;
  #aligned = 0;
  #first: { block: Block; line: number } | undefined;

  add(block: Block, line: number): void {
    const { first, prefix } = block;
    this.#all++;
    if (prefix < 8 || prefix > bitsOf(first) || blockOf(first, prefix).first !== first) return;
    this.#aligned++;
    if (prefix < bitsOf(first)) this.#first ??= { block, line };
  }

  get likely(): { block: Block; line: number } | undefined {
    return this.#aligned * 2 >= this.#all ? this.#first : undefined;
  }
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

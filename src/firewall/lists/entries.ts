import { BlockCollector } from '../../address/block-collector.js';
import { bitsOf } from '../../address/ip.js';
import { type Block, blockOf, formatBlock } from '../../address/range.js';
import { badInput } from '../../errors.js';
import { type ListLine, parseEntry } from './formats/line.js';

export const MAX_BLOCKS = 1_000_000;
export const TOO_MANY = 'The list has more than 1,000,000 addresses and CIDR blocks. Import it in parts.';
const MAX_ALLOWED = 100_000;

/** `format` names each format that the list has lines of. */
export type AddressList = { blocks: BlockCollector; format: string };

/** Gathers what the lines of a list say, and refuses what only the whole list shows to be ambiguous. */
export class ListEntries {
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

export function unreadableLine(line: number, cause: string): Error {
  return badInput(`Line ${line}: ${cause} Nothing was imported.`);
}

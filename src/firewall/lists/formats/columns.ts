import { show } from '../../../options/check.js';
import { type ColumnKind, type ListLine, looksLikeAddress, prefixOfNetmask, wordsIn } from './line.js';
import { kindOfColumn } from './verdicts.js';

const ADDRESS = /\b(ip(s|v4|v6|addr|address)?|addr|address(es)?|cidrs?|networks?|ranges?|subnets?|hosts?)\b/;
const START = /\b(start|first|from|begin|low|min)(ip|addr|address)?\b/;
const END = /\b(end|last|to|high|max)(ip|addr|address)?\b/;
/** The whole name, in letters alone: a "ban length" or a "subnet count" taken for a prefix would ban a network. */
const PREFIX = /^(ipv?|net|network)?((prefix|mask|cidr|subnet|bits|len|length){1,3}|(prefix|mask|cidr)size)$/;
const COUNT = /count|hits|reports|attacks|attempts|failures|score|port/;
/** A short row's missing cells count as empty, up to here: a huge header must not make every row slow. */
const MOST_MISSING = 100;

export function namesAddresses(name: string): boolean {
  return ADDRESS.test(wordsIn(name));
}

/** Which cells of a row hold its address. Found by what one row holds, so that the names may be in any language. */
export class Columns {
  readonly address: number;
  /** These two are -1 where there is no such column. */
  readonly #last: number;
  readonly #prefix: number;
  readonly #kinds: ColumnKind[];

  /** `names` has each column's names, of which there are several if the header has several rows. */
  constructor(
    private readonly names: readonly (readonly string[])[],
    cells: readonly string[],
    private readonly chosen: string | undefined,
  ) {
    const isNamed = (index: number, name: RegExp): boolean =>
      names[index]?.some((one) => name.test(wordsIn(one))) ?? false;
    const addressUnder = (name: RegExp): number =>
      cells.findIndex((cell, index) => looksLikeAddress(cell) && isNamed(index, name));
    const [start, last] = [addressUnder(START), addressUnder(END)];
    const isRange = start >= 0 && last >= 0 && start !== last;
    if (chosen !== undefined) this.address = indexOf(chosen, names, cells.length);
    else this.address = isRange ? start : cells.findIndex(looksLikeAddress);
    if (this.address < 0) throw new Error('No field of this line is an IP address.');
    if (chosen === undefined && this.address === last && start < 0 && names.some((_, at) => isNamed(at, START))) {
      throw new Error('This range has no start.');
    }
    // Whoever chooses "from" means the sender.
    this.#last = isRange && this.address === start && !(chosen && isNamed(start, /\bfrom\b/)) ? last : -1;
    this.#prefix = names.findIndex((ofColumn, index) => {
      const cell = cells[index] ?? '';
      const named = ofColumn.some((name) => PREFIX.test(name.toLowerCase().replace(/[^a-z]/g, '')));
      return named && this.#last < 0 && (!looksLikeAddress(cell) || prefixOfNetmask(cell) !== undefined);
    });
    this.#kinds = names.map((ofColumn) => ofColumn.map(kindOfColumn).find((kind) => kind !== 'other') ?? 'other');
  }

  /** Whether the header says that the addresses are addresses. */
  get isNamed(): boolean {
    return this.#last >= 0 || namesAddresses(this.#nameOf(this.address));
  }

  read(format: ListLine['format'], cells: readonly string[]): ListLine {
    const [address, last, prefix] = [cells[this.address], cells[this.#last], cells[this.#prefix]];
    if (!address) throw new Error(`There is no address under ${show(this.#nameOf(this.address))}.`);
    const others = [...Array(Math.max(cells.length, Math.min(this.names.length, MOST_MISSING))).keys()].filter(
      (index) => index !== this.address && index !== this.#last && index !== this.#prefix,
    );
    const second = others.find((index) => cells[index] !== address && isAddresses(cells[index] ?? ''));
    if (second !== undefined && this.chosen === undefined) {
      throw new Error(
        `Both ${show(this.#nameOf(this.address))} and ${show(this.#nameOf(second))} hold an address. ` +
          'Are they a range? Then name them "start" and "end". Otherwise give the one to ban as "column".',
      );
    }
    const fields = others.map((index) => ({
      column: this.#nameOf(index),
      kind: this.#kinds[index] ?? 'other',
      value: cells[index] ?? '',
    }));
    if (last) return { format, banned: [`${address}-${last}`], fields };
    if (prefix && !address.includes('/')) return { format, banned: [`${address}/${prefix.replace('/', '')}`], fields };
    const number = format === 'table' ? this.#unexplainedNumber(cells) : undefined;
    return { format, banned: [address], fields, number, lacksPrefix: this.#prefix >= 0 };
  }

  /** Under a name that we do not know, as in another language, it may be a prefix length. */
  #unexplainedNumber(cells: readonly string[]): number | undefined {
    const beside = cells[this.address + 1] ?? '';
    if (this.chosen !== undefined || this.#prefix >= 0 || !/^\/?\d+$/.test(beside)) return undefined;
    return COUNT.test(this.#nameOf(this.address + 1).toLowerCase()) ? undefined : Number(beside.replace('/', ''));
  }

  #nameOf(index: number): string {
    return this.names[index]?.at(-1) ?? `column ${index + 1}`;
  }
}

function indexOf(chosen: string, names: readonly (readonly string[])[], width: number): number {
  const [index, twin] = [...names.keys()].filter((at) =>
    names[at]?.some((name) => name.toLowerCase() === chosen.toLowerCase()),
  );
  if (twin !== undefined) throw new Error(`Two columns are named ${show(chosen)}. Give the number of one.`);
  if (index !== undefined) return index;
  if (/^[1-9]\d*$/.test(chosen) && Number(chosen) <= width) return Number(chosen) - 1;
  const known = names.flat().slice(0, 20).map(show).join(', ');
  throw new Error(
    `There is no column ${show(chosen)}. Give ${known && `one of ${known}, or `}a number from 1 to ${width}.`,
  );
}

/** A remark that begins with an address is still a remark. */
function isAddresses(cell: string): boolean {
  return looksLikeAddress(cell) && !/\s[a-z]*[g-z]/i.test(cell.slice(0, 100));
}

import { readJsonLine, wordsIn } from './columns.js';
import { readDirective } from './directives.js';
import { type ListLine, looksLikeAddress } from './line.js';
import { readPlainLine } from './plain.js';
import { Table } from './table.js';

const NAMES_ADDRESSES = /\b(ip(s|v4|v6|addr|address)?|addr|address(es)?|cidrs?|networks?|ranges?|subnets?|hosts?)\b/;
const MAX_HEADINGS = 10;

/** Reads the lines of one list in order, and tells the format of each from what it holds. */
export class LineReader {
  /** The lines of words at the top. The last may be a header, and those above it a title. */
  readonly headings: { text: string; number: number }[] = [];
  /** The number of the line last read or, if a quoted cell ran on into that, of the line where its row began. */
  rowStart = 0;
  #begun = false;
  #table: Table | undefined;

  /** Whether the lines at the top, if any, end in one that can be a header. */
  get hasHeader(): boolean {
    const last = this.headings.at(-1);
    if (!last) return true;
    const named = NAMES_ADDRESSES.test(wordsIn(last.text));
    return this.#table ? this.#begun || named : this.#begun && named;
  }

  get inQuotes(): boolean {
    return Boolean(this.#table?.unfinished.length);
  }

  /** Throws for a line that cannot be read. */
  read(line: string, number: number): ListLine | undefined {
    if (!this.inQuotes) this.rowStart = number;
    const text = line.trim();
    // Spreadsheets write an empty row as commas, and some Windows programs end a file with Ctrl-Z.
    if (!/[^,]/.test(text) || text === '\x1a') return undefined;
    if (this.#table && (this.#begun || this.#table.isRow(line))) {
      this.#begun = true;
      return this.#table.read(line);
    }
    if (/^(#|;|\/\/)/.test(text)) return undefined;
    let read = looksLikeAddress(text)
      ? readPlainLine(text)
      : text.startsWith('{')
        ? readJsonLine(text)
        : readDirective(text);
    if (!read && !this.#begun && this.headings.length < MAX_HEADINGS && isHeading(text)) {
      this.headings.push({ text, number });
      this.#table = Table.under(line.trimEnd());
      return undefined;
    }
    read ??= readPlainLine(text);
    this.#begun = true;
    this.#table = undefined;
    return read;
  }
}

/** It has no address in it, nor the remains of one. */
function isHeading(text: string): boolean {
  return !/^"?[\d.]*\d\.\d|\d\.\d+\.\d+\.|::|(:[\da-f]+){5}/i.test(text.slice(0, 1000));
}

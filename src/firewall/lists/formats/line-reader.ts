import { show } from '../../../options/check.js';
import { namesAddresses } from './columns.js';
import { Ipsets, listsAddresses, looksCutOff, readDirective } from './directives.js';
import { looksLikeJson, readJsonLine } from './json.js';
import { holdsAddress, type ListLine, looksLikeAddress } from './line.js';
import { isDshield, readPlainLine } from './plain.js';
import { hasCells, Table, UNCLOSED_QUOTE } from './table.js';

const COMMENT = /^(#|;|\/\/)/;
/** Spreadsheets write an empty row as its delimiters, and some Windows programs end a file with Ctrl-Z. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: that is the Ctrl-Z.
const EMPTY = /^([\s,;|]*|(""[\s,;|]*){1,1000}|\x1a)$/;
const MAX_HEADINGS = 10;

/** Reads the lines of one list in order, and tells the format of each from what it holds. */
export class LineReader {
  /** The number of the line last read or, if a quoted cell ran on into that, of the line where its row began. */
  rowStart = 0;
  /** The lines of words at the top. The last may be a header, and those above it a title. */
  readonly #headings: { text: string; number: number }[] = [];
  /** The last comments at the top, of which one may be a header. */
  #comments: string[] = [];
  readonly #ipsets: Ipsets;
  #begun = false;
  #table: Table | undefined;
  /** Its header was a comment, so a line that does not fit it is read as if there were none. */
  #tableIsGuessed = false;
  #hasColumns = false;
  #lastLine = '';

  constructor(private readonly column: string | undefined) {
    this.#ipsets = new Ipsets(column);
  }

  get inQuotes(): boolean {
    return this.#table?.inQuotes ?? false;
  }

  /** Throws for a line that cannot be read. */
  read(line: string, number: number): ListLine | undefined {
    this.#lastLine = line;
    if (this.inQuotes) return this.#table?.read(line);
    this.rowStart = number;
    const text = line.trim();
    if (EMPTY.test(text)) return undefined;
    if (!this.#begun && holdsAddress(text)) this.#lookForTable(line, text);
    if (this.#table && (!this.#tableIsGuessed || this.#table.fits(line))) {
      this.#begun = true;
      return this.#table.read(line);
    }
    if (COMMENT.test(text)) {
      if (!this.#begun && hasCells(text)) this.#comments = [text, ...this.#comments].slice(0, MAX_HEADINGS);
      return undefined;
    }
    const read = looksLikeAddress(text) ? readPlainLine(text) : this.#readOther(text);
    if (!read && !this.#begun && this.#headings.length < MAX_HEADINGS && isHeading(text)) {
      this.#headings.push({ text: line.trimEnd(), number });
      return undefined;
    }
    this.#begun = true;
    return read ?? readPlainLine(text);
  }

  /** Throws for what only the end of the list shows to be wrong, with `rowStart` on its line. */
  finish(): void {
    if (this.inQuotes) throw new Error(UNCLOSED_QUOTE);
    if (looksCutOff(this.#lastLine)) throw new Error('This line looks cut off. If it is whole, add a line end.');
    const [first] = this.#headings;
    const last = this.#headings.at(-1)?.text ?? '';
    if (first && !this.#table && !(namesAddresses(last) && (this.#begun || hasCells(last)))) {
      this.rowStart = first.number;
      throw new Error(`${show(first.text.trim())} is not an IP address or a header.`);
    }
    if (this.#begun && !this.#table && !this.#hasColumns && this.#ipsets.missing) {
      throw new Error(`The list has ended, and had no column or set ${show(this.#ipsets.missing)}.`);
    }
  }

  #readOther(text: string): ListLine | undefined {
    if (!looksLikeJson(text)) return readDirective(text, this.#ipsets);
    this.#hasColumns = true;
    return readJsonLine(text, this.column);
  }

  #lookForTable(line: string, text: string): void {
    const { column } = this;
    if (looksLikeJson(text) || listsAddresses(text)) return;
    const headings = this.#headings.map((heading) => heading.text);
    this.#table = Table.under(headings, line, column);
    if (this.#table || COMMENT.test(text) || /^(ipset|add|create|deny|allow) /i.test(text)) return;
    for (const comment of isDshield(text) ? [] : this.#comments) {
      this.#table ??= Table.underComment(comment, line, column);
    }
    this.#table ??= Table.withBlanks(headings.at(-1), line, column);
    this.#tableIsGuessed = this.#table !== undefined && column === undefined && looksLikeAddress(text);
    if (column !== undefined) this.#table ??= Table.of(line, headings.at(-1), column);
  }
}

/** It has no address in it, nor the remains of one. */
function isHeading(text: string): boolean {
  return !holdsAddress(text) && !/^"?[\d.]*\d\.\d|\d\.\d+\.\d+\.|::|(:[\da-f]+){5}/i.test(text.slice(0, 1000));
}

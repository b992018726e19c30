import { Columns } from './columns.js';
import { holdsAddress, joinRanges, type ListLine, looksLikeAddress } from './line.js';
import { kindOfColumn } from './verdicts.js';

const DELIMITERS = ['\t', ';', ',', '|'];
const MAX_ROW_LINES = 100;
const MAX_ROW_LENGTH = 100_000;

export const UNCLOSED_QUOTE = 'A quote in this row is never closed.';

/** The rows of a CSV or TSV file. `column` is the one that the user chose. */
export class Table {
  /** The lines so far of a row whose quoted cell goes on. */
  readonly #unfinished: string[] = [];
  /** Each column's names. */
  readonly #names: string[][];
  #columns: Columns | undefined;

  private constructor(
    private readonly delimiter: string,
    private readonly header: readonly string[][],
    private readonly column: string | undefined,
  ) {
    const width = Math.max(0, ...header.map((row) => row.length));
    this.#names = Array.from({ length: width }, (_, index) => header.flatMap((row) => row[index] || []));
  }

  /** The table that begins with `row`, if the lines of words above it hold a header. It may have several rows. */
  static under(headings: readonly string[], row: string, column: string | undefined): Table | undefined {
    const tables = DELIMITERS.filter((delimiter) => isRow(row, delimiter)).map((delimiter) => {
      const lines = headings.map((heading) => splitCells(heading, delimiter) ?? []);
      // A title has one cell, or else hardly as many as a row.
      const fits = (cells: string[]): boolean =>
        cells.filter(Boolean).length > 1 && cells.length === splitCells(row, delimiter)?.length;
      const header = lines.filter((cells, index) => fits(cells) || (cells.length > 1 && index === lines.length - 1));
      return new Table(delimiter, header, column);
    });
    return tables.filter((table) => table.#names.length > 1).sort((a, b) => b.#names.length - a.#names.length)[0];
  }

  /** The same for a header that is written as a comment. Other comments have commas too, so it must fit `row`. */
  static underComment(comment: string, row: string, column: string | undefined): Table | undefined {
    const headers = holdsAddress(comment) ? [] : [comment.replace(/^(#+|;+|\/\/)/, ''), comment];
    return DELIMITERS.flatMap((delimiter) =>
      headers.map((header) => new Table(delimiter, [splitCells(header, delimiter) ?? []], column)),
    ).find((table) => table.fits(row) && table.#isCredible(row));
  }

  /** Blanks part the words of a title too, so they count only where one of the names is that of a verdict. */
  static withBlanks(heading: string | undefined, row: string, column: string | undefined): Table | undefined {
    const names = splitCells(heading ?? '', ' ') ?? [];
    const table = new Table(' ', [names], column);
    return table.fits(row) && names.slice(1).some((name) => kindOfColumn(name) !== 'other') ? table : undefined;
  }

  /** For a file in which only `column` says that there are columns. `heading` may name the only one. */
  static of(row: string, heading: string | undefined, column: string): Table {
    const delimiter = DELIMITERS.find((one) => row.includes(one) && isRow(row, one)) ?? ' ';
    return new Table(delimiter, heading === undefined ? [] : [splitCells(heading, delimiter) ?? []], column);
  }

  get inQuotes(): boolean {
    return this.#unfinished.length > 0;
  }

  /** Whether the line has a cell for each name, and an address in one of them. */
  fits(line: string): boolean {
    const cells = splitCells(line, this.delimiter) ?? [];
    return cells.length > 1 && cells.length === this.#names.length && cells.some(isOnlyAddress);
  }

  read(line: string): ListLine | undefined {
    if (!this.inQuotes && this.#isComment(line)) return undefined;
    this.#unfinished.push(line);
    const row = this.#unfinished.join('\n');
    const cells = splitCells(row, this.delimiter);
    if (!cells && (this.#unfinished.length > MAX_ROW_LINES || row.length > MAX_ROW_LENGTH)) {
      throw new Error(UNCLOSED_QUOTE);
    }
    if (!cells) return undefined;
    this.#unfinished.length = 0;
    // Joined files repeat their header.
    if (this.header.some((names) => names.every((name, index) => name === cells[index]))) return undefined;
    this.#columns ??= new Columns(this.#names, cells, this.column);
    return this.#columns.read('table', cells);
  }

  /** A line that begins with its address can be read without a header, so only a clear one counts. */
  #isCredible(row: string): boolean {
    const cells = splitCells(row, this.delimiter) ?? [];
    return !looksLikeAddress(cells[0] ?? '') || new Columns(this.#names, cells, this.column).isNamed || !!this.column;
  }

  #isComment(line: string): boolean {
    const mark = /^\s*(#|\/\/|;)/.exec(line)?.[1];
    if (mark === undefined || mark === this.delimiter) return false;
    const [, ...cells] = line.split(this.delimiter);
    if (this.#columns?.address === 0 || !cells.some((cell) => isRow(cell, this.delimiter))) return true;
    throw new Error(
      `Is this a comment, or a row that begins with "${mark}"? Delete it, or put its first cell in quotes.`,
    );
  }
}

export function hasCells(line: string): boolean {
  return DELIMITERS.some((delimiter) => line.includes(delimiter));
}

/** Whether a line has an address in one of its cells. */
function isRow(line: string, delimiter: string): boolean {
  return line.split(delimiter).some((cell) => looksLikeAddress(cell.replace(/^[\s"]+/, '')));
}

function isOnlyAddress(cell: string): boolean {
  return looksLikeAddress(cell) && !/[ ,;|#]|\/\//.test(joinRanges(cell));
}

/** `undefined` if a quoted cell does not end. */
function splitCells(row: string, delimiter: string): string[] | undefined {
  const cells: string[] = [];
  let cell = '';
  let open = false;
  const pieces = delimiter === ' ' ? joinRanges(row).trim().split(' ') : row.split(delimiter);
  for (const piece of pieces) {
    cell = open ? cell + delimiter + piece : piece.trimStart();
    // A quote within a cell is doubled, so an odd number of them opens or closes it.
    if ((open || cell.startsWith('"')) && piece.split('"').length % 2 === 0) open = !open;
    if (open) continue;
    const text = cell.trim();
    // Two stray quotes would otherwise swallow the rows between them.
    if (text.includes('\n') && !text.endsWith('"')) return undefined;
    cells.push(text.replace(/^"(.*)"$/s, '$1').trim());
  }
  return open ? undefined : cells;
}

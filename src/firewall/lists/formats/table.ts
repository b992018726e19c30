import { type Columns, findColumns, readRow } from './columns.js';
import { type ListLine, looksLikeAddress } from './line.js';

const DELIMITERS = ['\t', ';', ',', '|'];
const MAX_ROW_LINES = 100;
const MAX_ROW_LENGTH = 100_000;

export const UNCLOSED_QUOTE = 'A quote in this row is never closed.';

/** The rows of a CSV or TSV file, below its header. */
export class Table {
  /** The lines so far of a row whose quoted cell goes on. */
  readonly unfinished: string[] = [];
  #columns: Columns | undefined;

  private constructor(
    private readonly delimiter: string,
    private readonly names: readonly string[],
  ) {}

  /** `undefined` unless `header` has several cells. */
  static under(header: string): Table | undefined {
    return DELIMITERS.map((delimiter) => new Table(delimiter, splitCells(header, delimiter) ?? []))
      .filter(({ names }) => names.length > 1)
      .sort((a, b) => b.names.length - a.names.length)[0];
  }

  /** Whether a line has an address in one of its cells. */
  isRow(line: string): boolean {
    return line.split(this.delimiter).some((cell) => looksLikeAddress(cell.replace(/^[\s"]+/, '')));
  }

  read(line: string): ListLine | undefined {
    if (this.unfinished.length === 0 && this.#isComment(line)) return undefined;
    this.unfinished.push(line);
    const row = this.unfinished.join('\n');
    const cells = splitCells(row, this.delimiter);
    if (!cells && (this.unfinished.length > MAX_ROW_LINES || row.length > MAX_ROW_LENGTH))
      throw new Error(UNCLOSED_QUOTE);
    if (!cells) return undefined;
    this.unfinished.length = 0;
    if (cells.every((cell) => cell === '')) return undefined;
    this.#columns ??= findColumns(this.names, cells);
    return readRow('table', this.#columns, cells);
  }

  #isComment(line: string): boolean {
    const mark = /^\s*(#|\/\/|;)/.exec(line)?.[1];
    if (mark === undefined || mark === this.delimiter) return false;
    const [, ...cells] = line.split(this.delimiter);
    if (this.#columns?.address === 0 || !this.isRow(cells.join(this.delimiter))) return true;
    throw new Error(
      `Is this a comment, or a row that begins with "${mark}"? Delete it, or put its first cell in quotes.`,
    );
  }
}

/** `undefined` if a quoted cell does not end. */
function splitCells(row: string, delimiter: string): string[] | undefined {
  const cells: string[] = [];
  let cell = '';
  let open = false;
  for (const piece of row.split(delimiter)) {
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

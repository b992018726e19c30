import { fstatSync, writeFileSync } from 'node:fs';
import { visibleJson } from '../../http/reply.js';
import { reasonOf, visible } from '../operations/text.js';

/** Work that ends sooner than this shows no progress. */
const QUIET_FOR = 1000;

/** Results go to standard output, and all else to standard error. Nothing leaves with a control character in it. */
export class Terminal {
  json = false;
  printed = false;
  /** Whether standard output is a pipe that its reader has closed. */
  readerGone = false;
  readonly #write = process.stdout.write.bind(process.stdout);
  #nextProgressAt: number | undefined;
  #progressShown = false;

  constructor() {
    // Whatever the config prints (dotenv's banner, a logger) must not end up in an export or in JSON.
    process.stdout.write = process.stderr.write.bind(process.stderr) as typeof process.stdout.write;
    // A failed write is reported through its callback.
    for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
  }

  /** Resolves once the reader has taken `text`, and rejects with `EPIPE` if it has gone. */
  async raw(text: string): Promise<void> {
    this.#clearProgress();
    this.printed = true;
    // Node's own stream for a file takes a short write, as on a full disk, for a whole one.
    if (fstatSync(1).isFile()) return writeFileSync(1, text);
    return new Promise((resolve, reject) => {
      this.#write(text, (error?: NodeJS.ErrnoException | null) => {
        this.readerGone ||= error?.code === 'EPIPE';
        if (error) reject(error);
        else resolve();
      });
    });
  }

  lines(lines: readonly string[]): Promise<void> {
    return this.raw(lines.map((line) => `${visible(line)}\n`).join(''));
  }

  result(data: object, lines: readonly string[]): Promise<void> {
    return this.json ? this.raw(`${visibleJson(data)}\n`) : this.lines(lines);
  }

  note(line: string): void {
    this.#clearProgress();
    process.stderr.write(`${visible(line)}\n`);
  }

  /** Only on a terminal or when asked for, since cron mails whatever a job prints. */
  progress(line: string, always: boolean): void {
    const { isTTY } = process.stderr;
    const now = performance.now();
    this.#nextProgressAt ??= always ? now : now + QUIET_FOR;
    if (!(isTTY || always) || now < this.#nextProgressAt) return;
    this.#nextProgressAt = now + (isTTY ? 100 : QUIET_FOR);
    process.stderr.write(isTTY ? `\r${visible(line)}\x1b[K` : `${visible(line)}\n`);
    this.#progressShown = Boolean(isTTY);
  }

  flush(): Promise<unknown> {
    this.#clearProgress();
    return new Promise((resolve) => process.stderr.write('', resolve));
  }

  #clearProgress(): void {
    if (this.#progressShown) process.stderr.write('\r\x1b[K');
    this.#progressShown = false;
  }
}

/** One very long cell is left to stick out, rather than push every row aside. */
const WIDEST = 44;

export function columns(rows: readonly (readonly string[])[], widths: number[] = []): string[] {
  const shown = rows.map((row) => row.map(visible));
  for (const row of shown) {
    for (const [index, { length }] of row.entries()) {
      widths[index] = Math.max(widths[index] ?? 0, Math.min(length, WIDEST));
    }
  }
  const padded = (cell: string, index: number): string => cell.padEnd(widths[index] ?? 0);
  return shown.map((row) => row.map(padded).join('  ').trimEnd());
}

export const EXIT = { done: 0, failed: 1, usage: 2, unavailable: 3 } as const;

type ErrorReport = { code: string; message: string; exit: number };

/** A failure of the command itself. */
export function commandError(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

/** By `code`, since the config may have loaded another copy of the package, with classes of its own. */
export function describeError(error: unknown): ErrorReport {
  const { code, cause } = (error ?? {}) as { code?: unknown; cause?: unknown };
  if (code === 'STORE_UNAVAILABLE') {
    const message = `The store or the accounts database cannot be reached: ${reasonOf(cause ?? error)}`;
    return { code, message, exit: EXIT.unavailable };
  }
  const exit = code === 'BAD_INPUT' ? EXIT.usage : code === 'CONFIG_TIMEOUT' ? EXIT.unavailable : EXIT.failed;
  return { code: typeof code === 'string' ? code : 'FAILED', message: reasonOf(error), exit };
}

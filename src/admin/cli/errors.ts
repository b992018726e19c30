import { stripVTControlCharacters } from 'node:util';

/** Prisma puts the call, and often its file and a frame of code whose last line has an arrow, before the cause. */
const PRISMA_PREAMBLE = /^\s*Invalid `[^`]*` invocation(?::| in\n.*(?:[\s\S]*\n→.*)?)/;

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

/** On one line. A refused connection may have a code but no message. */
export function reasonOf(error: unknown): string {
  const { message, code } = (error ?? {}) as { message?: unknown; code?: unknown };
  const text = stripVTControlCharacters(String(message ?? '')).replace(PRISMA_PREAMBLE, '');
  return String(text.trim() || code || message || error)
    .trim()
    .replace(/\s*\n\s*/g, ' ');
}

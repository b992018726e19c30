import { accessSync, appendFileSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';

/**
 * Whether to run the tests that need `what`, as in `describe.runIf`. The quick suite leaves them all out. Otherwise
 * they run if it is `present`, and in CI it must be. What was left out is listed at the end of the run.
 */
export function available(what: string, present: unknown): boolean {
  if (process.env.TEST_SUITE !== 'quick') {
    if (present) return true;
    if (process.env.CI) throw new Error(`${what} is missing, and CI skips nothing.`);
  }
  if (process.env.TEST_MISSING_FILE) appendFileSync(process.env.TEST_MISSING_FILE, `${what}\n`);
  return false;
}

/** The path of the first of these programs that is installed. */
export function findProgram(...names: string[]): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/sbin'];
  return names
    .flatMap((name) => folders.map((folder) => join(folder, name)))
    .find((path) => {
      try {
        accessSync(path, constants.X_OK);
        return true;
      } catch {
        return false;
      }
    });
}

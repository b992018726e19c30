import { accessSync, appendFileSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';

/** For `describe.runIf`. What is missing is listed once, at the end of the run. In CI it is a failure. */
export function available(what: string, present: unknown): boolean {
  if (present) return true;
  if (process.env.CI) throw new Error(`${what} is missing, and CI skips nothing.`);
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

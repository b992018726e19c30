import { chmodSync, existsSync, mkdtempSync, readFileSync, rmSync, statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** A folder in memory, where there is a roomy one. On a disk, SQLite's tests spend most of their time in fsync. */
function fastestTemp() {
  if (!existsSync('/dev/shm')) return tmpdir();
  const { bavail, bsize } = statfsSync('/dev/shm');
  return bavail * bsize > 2 ** 31 ? '/dev/shm' : tmpdir();
}

/** Gives the run a temporary folder of its own, and says at the end what `available` found missing. */
export default function setup() {
  const scratch = mkdtempSync(join(fastestTemp(), 'lockout-tests-'));
  // Servers that tests start, such as nginx, may run as another user.
  chmodSync(scratch, 0o1777);
  const missing = join(scratch, 'missing');
  Object.assign(process.env, { TMPDIR: scratch, TEST_MISSING_FILE: missing });

  return () => {
    if (existsSync(missing)) {
      const names = [...new Set(readFileSync(missing, 'utf8').trim().split('\n'))].sort();
      console.log(`Skipped the tests that need:\n${names.map((name) => `  ${name}\n`).join('')}`);
    }
    rmSync(scratch, { recursive: true, force: true });
  };
}

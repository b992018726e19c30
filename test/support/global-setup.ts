import { chmodSync, existsSync, mkdtempSync, readFileSync, rmSync, statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { TestProject } from 'vitest/node';

/** A folder in memory, where there is a roomy one. On a disk, SQLite's tests spend most of their time in fsync. */
function fastestTemp() {
  if (!existsSync('/dev/shm')) return tmpdir();
  const { bavail, bsize } = statfsSync('/dev/shm');
  return bavail * bsize > 2 ** 31 ? '/dev/shm' : tmpdir();
}

/** Gives the run a temporary folder of its own, and says at the end what `available` left out. */
export default function setup({ vite }: TestProject) {
  const quick = vite.config.mode === 'quick';
  const scratch = mkdtempSync(join(fastestTemp(), 'lockout-tests-'));
  // Servers that tests start, such as nginx, may run as another user.
  chmodSync(scratch, 0o1777);
  const missing = join(scratch, 'missing');
  Object.assign(process.env, { TMPDIR: scratch, TEST_MISSING_FILE: missing, TEST_SUITE: vite.config.mode });
  // So that the quick suite is the same on every machine.
  if (quick) for (const name in process.env) if (/^TEST_(\w+_URL|NODE_\d+)$/.test(name)) delete process.env[name];

  return () => {
    if (existsSync(missing)) {
      const names = [...new Set(readFileSync(missing, 'utf8').trim().split('\n'))].sort();
      console.log(`Left out the tests that need:\n${names.map((name) => `  ${name}\n`).join('')}`);
      if (quick) console.log('`npm run test:rest` runs them, as far as this machine has what they need.');
      console.log('`.ci/run` installs what is missing, and runs everything.\n');
    }
    rmSync(scratch, { recursive: true, force: true });
  };
}

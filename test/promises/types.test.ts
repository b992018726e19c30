import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';

test('a hand-written Lockout still compiles', () => {
  const options = '--ignoreConfig --noEmit --strict --skipLibCheck --module node20 --types node'.split(' ');
  const args = ['node_modules/typescript/bin/tsc', ...options, 'test/promises/api/stand-in.ts'];
  const { status, stdout } = spawnSync(process.execPath, args, { encoding: 'utf8' });
  expect({ status, stdout }).toEqual({ status: 0, stdout: '' });
});

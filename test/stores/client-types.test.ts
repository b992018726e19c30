import { spawnSync } from 'node:child_process';
import { expect, it } from 'vitest';

const node = (...args: string[]) => spawnSync(process.execPath, args, { encoding: 'utf8' });

it('has types that take real Prisma, SQL and Redis clients, and nothing else', () => {
  const options = '--ignoreConfig --noEmit --strict --skipLibCheck --module node20 --types node'.split(' ');
  const { status, stdout } = node('node_modules/typescript/bin/tsc', ...options, 'test/stores/fixtures/clients.ts');
  expect({ status, stdout }).toEqual({ status: 0, stdout: '' });
});

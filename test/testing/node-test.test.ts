import { spawnSync } from 'node:child_process';
import { expect, it } from 'vitest';

const node = (...args: string[]) => spawnSync(process.execPath, args, { encoding: 'utf8' });

it('has a conformance suite that runs under node:test', () => {
  const { status, stdout } = node('--test-reporter=tap', 'test/testing/fixtures/node-test.cjs');
  expect(stdout).toMatch(/^# pass [1-9]\d+\n# fail 0$/m);
  expect(status).toBe(0);
});

// Reads Vitest's JSON reports, named as arguments, and checks that each test file ran whole in one of them.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';

const whole = process.argv
  .slice(2)
  .flatMap((report) => JSON.parse(readFileSync(report, 'utf8')).testResults)
  .filter(({ assertionResults: tests }) => tests.length > 0 && tests.every(({ status }) => status === 'passed'))
  .map(({ name }) => resolve(name));

// Wider than what Vitest is told to find, so that a file with the wrong ending or in the wrong folder is noticed.
const files = execFileSync('git', ['ls-files', '--cached', '--others', '--exclude-standard'], { encoding: 'utf8' })
  .split('\n')
  .filter((path) => /\.(test|spec)\.[cm]?[jt]sx?$/.test(path));

const missed = files.filter((path) => !whole.includes(resolve(path)));
for (const path of missed) console.error(`No suite ran and passed every test in ${path}.`);
if (missed.length > 0) process.exit(1);
console.log(`Each of the ${files.length} test files ran whole.`);

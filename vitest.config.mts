import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, posix, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import manifest from './package.json' with { type: 'json' };
import './scripts/embed.mjs';

const absolute = (path: string) => fileURLToPath(new URL(path, import.meta.url));
const read = (path: string) => readFileSync(absolute(path), 'utf8');

// Tests import the package by its public names and get the source. Child processes get the build.
const alias = Object.entries({ ...manifest.exports, '.': './dist/index.js' })
  .filter(([, built]) => built.startsWith('./dist/'))
  .map(([path, built]) => ({
    find: new RegExp(`^${manifest.name}${path.slice(1)}$`),
    replacement: absolute(built.replace('dist', 'src').replace(/js$/, 'ts')),
  }));

// These two modules exist only in the build. The import of embed.mjs has just brought them up to date.
for (const built of ['http/built-in-views.js', 'challenge/altcha-script.js']) {
  alias.push({ find: new RegExp(`^\\./${basename(built)}$`), replacement: absolute(`dist/${built}`) });
}

const files = readdirSync(absolute('test'), { recursive: true, encoding: 'utf8' })
  .filter((path) => path.endsWith('.test.ts'))
  .map((path) => `test/${path.replaceAll(sep, '/')}`);

/** The file, and every file in test/ that it imports, directly or not. */
function withImports(file: string, found = new Set<string>()) {
  if (found.has(file) || !file.startsWith('test/') || !existsSync(absolute(file))) return found;
  found.add(file);
  for (const [, path] of read(file).matchAll(/(?:from |import[ (])'(\.[^']*)\.js'/g)) {
    withImports(posix.join(posix.dirname(file), `${path}.ts`), found);
  }
  return found;
}

const resolve = { alias };
const patience = { testTimeout: 120_000, hookTimeout: 120_000, expect: { poll: { timeout: 20_000 } } };

function quickSuite() {
  const mocking = files.filter((file) => /\bvi\.(mock|doMock)\(/.test(read(file)));
  const projects = [
    // Starting a process and loading the same libraries again takes longer than most files' tests.
    { name: 'shared', include: files, exclude: mocking, isolate: false, setupFiles: 'test/support/reset.ts' },
    { name: 'isolated', include: mocking },
  ];
  return { projects: projects.map((test) => ({ resolve, test: { ...patience, passWithNoTests: true, ...test } })) };
}

/**
 * - `--mode quick` is `npm test`: every file, with `available` saying no to everything.
 * - `--mode rest` is `npm run test:rest`: the whole of each file that can ask `available`.
 * - Without a mode, any file runs whole.
 */
function suite(mode: string) {
  if (mode === 'quick') return quickSuite();
  if (mode !== 'rest') return { include: ['test/**/*.test.ts'] };
  return { include: files.filter((file) => withImports(file).has('test/support/available.ts')) };
}

export default defineConfig(({ mode }) => ({
  resolve,
  test: {
    globalSetup: 'test/support/global-setup.ts',
    maxWorkers: 2,
    // A file may have nothing but rows for servers. scripts/check-suites.mjs catches one that never has a test.
    passWithNoTests: mode === 'quick' || mode === 'rest',
    ...patience,
    ...suite(mode),
  },
}));

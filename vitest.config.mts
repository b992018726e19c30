import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import manifest from './package.json' with { type: 'json' };
import './scripts/embed.mjs';

const source = (built: string) =>
  fileURLToPath(new URL(built.replace('dist', 'src').replace(/js$/, 'ts'), import.meta.url));

// Tests import the package by its public names and get the source. Child processes get the build.
const alias = Object.entries(manifest.exports).flatMap(([path, target]) => {
  const built = typeof target === 'string' ? target : './dist/index.js';
  return built.startsWith('./dist')
    ? [{ find: new RegExp(`^${manifest.name}${path.slice(1)}$`), replacement: source(built) }]
    : [];
});

// These two modules exist only in the build. The import of embed.mjs has just brought them up to date.
for (const built of ['http/built-in-views.js', 'challenge/altcha-script.js']) {
  const replacement = fileURLToPath(new URL(`dist/${built}`, import.meta.url));
  alias.push({ find: new RegExp(`^\\./${basename(built)}$`), replacement });
}

export default defineConfig({
  resolve: { alias },
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: 'test/support/global-setup.ts',
    testTimeout: 60_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
  },
});

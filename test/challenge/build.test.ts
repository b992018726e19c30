import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { expect, it } from 'vitest';

it('leaves no import() in the build, since Jest cannot run one', () => {
  const files = readdirSync('dist', { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.js'));
  const dynamic = files.filter((name) => /(?<![.\w{])import\(['"]/.test(readFileSync(`dist/${name}`, 'utf8')));
  expect([files.length > 100, dynamic]).toEqual([true, []]);
});

it("ships the file that altcha's script names", () => {
  const { altcha } = createRequire(__filename)('passport-lockout/challenge');
  expect(readFileSync(altcha().script.file, 'utf8')).toMatch(/MIT License.*altcha-widget/s);
});

it('gives the version and the licence of each copied package in NOTICES.md', () => {
  const read = (path: string) => readFileSync(path, 'utf8');
  const manifest = (name: string) => JSON.parse(read(`node_modules/${name}/package.json`));
  const notices = read('NOTICES.md');
  expect(notices.match(/(?<=^## ).*/gm)).toEqual([
    `altcha ${manifest('altcha').version}`,
    `svelte ${manifest('altcha').devDependencies.svelte}`,
    `altcha-lib ${manifest('altcha-lib').version}`,
  ]);
  for (const name of ['altcha', 'altcha-lib']) expect(notices).toContain(read(`node_modules/${name}/LICENSE.txt`));
  expect(readdirSync('dist/vendor')).toEqual(['altcha-lib']);
  expect(read('dist/challenge/altcha.min.js')).toMatch(/^\/\*! altcha .*\/\*! svelte .*Svelte Contributors/s);
});

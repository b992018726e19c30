import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, test } from 'vitest';
import { manual, ROOT, read } from './pages.js';

const pages = ['README.md', ...manual];

test('every TypeScript example compiles against the built package', () => {
  const folder = join(ROOT, 'generated/docs');
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const blocks = pages.flatMap((page) =>
    [...read(page).matchAll(/^```ts\n(.*?)^```/gms)].map(([, code], index) => [
      `${page.replace(/\W/g, '-')}-${index + 1}.mts`,
      code,
    ]),
  );
  expect(blocks.length).toBeGreaterThan(15);
  for (const [name, code] of blocks) writeFileSync(join(folder, name), `${code}\nexport {};\n`);
  writeFileSync(join(folder, 'given.ts'), read('test/docs/fixtures/given.d.ts'));
  const [, config] = blocks.find(([, code]) => code.startsWith('// lockout.config.ts'))!;
  writeFileSync(join(folder, 'lockout.config.ts'), config);
  const compilerOptions = {
    strict: true,
    noEmit: true,
    module: 'nodenext',
    moduleDetection: 'legacy', // so that given.ts declares globals
    target: 'es2023',
    types: ['node'],
    skipLibCheck: true,
    experimentalDecorators: true,
  };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  const { stdout, status } = spawnSync(
    process.execPath,
    [join(ROOT, 'node_modules/typescript/bin/tsc'), '-p', folder],
    { encoding: 'utf8' },
  );
  expect([stdout, status]).toEqual(['', 0]);
});

test.each(pages)('the links in %s lead somewhere', (page) => {
  const anchors = (path) =>
    [...read(path).matchAll(/^#+ (.+)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const prose = read(page)
    .replace(/^```.*?^```/gms, '')
    .replace(/`[^`\n]*`/g, '');
  const broken = [...prose.matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(([, file, anchor]) => {
    const path = file ? join(dirname(page), file) : page;
    return !existsSync(join(ROOT, path)) || (anchor && !anchors(path).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

test('the index lists every page, and the manual every error and warning code', () => {
  const index = 'docs/README.md';
  expect(read('README.md')).toContain(`(${index})`);
  expect(manual.filter((page) => page !== index && !read(index).includes(`(${relative('docs', page)})`))).toEqual([]);
  const source = readdirSync(join(ROOT, 'src'), { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith('.ts'))
    .map((path) => read(`src/${path}`))
    .join('\n');
  const codes = (pattern) => [...new Set([...source.matchAll(pattern)].map(([, code]) => code))].sort();
  const documented = [...read('docs/reference/warnings.md').matchAll(/^\| `([A-Z_]+)`/gm)].map(([, code]) => code);
  expect(documented.sort()).toEqual(codes(/(?:warn\w*(?:\?\.)?\(\s*|failureCode: )'([A-Z_]+)'/g));
  const text = pages.map(read).join('\n');
  expect(codes(/'([A-Z_]{6,})',\s+[45]\d\d/g).filter((code) => !text.includes(`\`${code}\``))).toEqual([]);
});

test('the pages that the source names exist', () => {
  const named = readdirSync(join(ROOT, 'src'), { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith('.ts'))
    .flatMap((path) => read(`src/${path}`).match(/docs\/[\w/-]+\.md/g) ?? []);
  expect(named.length).toBeGreaterThan(0);
  expect(named.filter((page) => !manual.includes(page))).toEqual([]);
});

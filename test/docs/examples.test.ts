import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const ROOT = join(__dirname, '../..');
const pages = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const read = (path) => readFileSync(join(ROOT, path), 'utf8');

// What the reader's own application has.
const GIVEN = `
declare const app: import('express').Express;
declare const passport: import('passport').PassportStatic;
declare const prisma: import('../sqlite/client.js').PrismaClient;
declare const verify: import('passport-lockout').VerifyFunction;
declare const lockout: import('passport-lockout').Lockout;
declare const firewall: import('passport-lockout/firewall').Firewall;
`;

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
  writeFileSync(join(folder, 'given.d.ts'), GIVEN);
  const [, config] = blocks.find(([, code]) => code.startsWith('// lockout.config.ts'))!;
  writeFileSync(join(folder, 'lockout.config.ts'), config);
  const compilerOptions = {
    strict: true,
    noEmit: true,
    module: 'nodenext',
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

test('the README lists every page, and the manual every error and warning code', () => {
  expect(pages.slice(1).filter((page) => !read('README.md').includes(`(${page})`))).toEqual([]);
  const source = readdirSync(join(ROOT, 'src'), { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith('.ts'))
    .map((path) => read(`src/${path}`))
    .join('\n');
  const codes = (pattern) => [...new Set([...source.matchAll(pattern)].map(([, code]) => code))].sort();
  const documented = [...read('docs/warnings.md').matchAll(/^\| `([A-Z_]+)`/gm)].map(([, code]) => code);
  expect(documented.sort()).toEqual(codes(/(?:warn\w*(?:\?\.)?\(\s*|new Solutions\(.*)'([A-Z_]+)'/g));
  const manual = pages.map(read).join('\n');
  expect(codes(/'([A-Z_]{6,})',\s+[45]\d\d/g).filter((code) => !manual.includes(`\`${code}\``))).toEqual([]);
});

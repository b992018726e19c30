import { readdirSync, readFileSync } from 'node:fs';
import { join, posix, sep } from 'node:path';
import { expect, test } from 'vitest';

/** A file may import from its own line and from those below it. */
const LAYERS = [
  ['index.ts', 'import.mts', 'require.ts'],
  ['hosts'],
  ['web'],
  ['admin', 'testing'],
  ['firewall'],
  ['hosts/node'],
  ['challenge'],
  ['lockout'],
  ['http'],
  ['sync'],
  ['stores'],
  ['address', 'options', 'errors.ts', 'events.ts'],
];

const SOURCE = join(__dirname, '../src');
const files = readdirSync(SOURCE, { recursive: true, encoding: 'utf8' })
  .map((path) => path.replaceAll(sep, '/'))
  .filter((path) => /\.m?ts$/.test(path));

/** The files of src/ that a file names, in any way: for values or types, at once or on demand. */
function importsOf(file: string) {
  const code = readFileSync(join(SOURCE, file), 'utf8');
  return [...code.matchAll(/\b(?:from|import|require)\s*\(?\s*'(\.[^']*)\.js'/g)]
    .map(([, path]) => posix.join(posix.dirname(file), `${path}.ts`))
    .filter((path) => files.includes(path));
}

const imports = new Map(files.map((file) => [file, importsOf(file)]));
const layerOf = (file: string) =>
  LAYERS.findLastIndex((names) => names.some((name) => file === name || file.startsWith(`${name}/`)));

test('every source file belongs to a layer', () => {
  expect(files.filter((file) => layerOf(file) < 0)).toEqual([]);
  expect(imports.get('index.ts')).toContain('errors.ts');
});

test('no import points to a higher layer', () => {
  const upward = files.flatMap((file) =>
    imports
      .get(file)!
      .filter((target) => layerOf(target) < layerOf(file))
      .map((target) => `${file} -> ${target}`),
  );
  expect(upward).toEqual([]);
});

test('only the hosts and the firewall know node:http, Express or Passport', () => {
  const framework =
    /\b(?:from|import|require)\s*\(?\s*'(?:(?:node:)?http[s2]?|express|passport(?!-lockout))[\w/-]*'|\bExpress\.[A-Z]/;
  const knowing = files.filter((file) => framework.test(readFileSync(join(SOURCE, file), 'utf8')));
  expect(knowing).toContain('hosts/passport/strategy.ts');
  expect(knowing.filter((file) => !/^(hosts|firewall)\//.test(file))).toEqual([]);
});

test('no imports form a circle', () => {
  const circles: string[] = [];
  const finished = new Set<string>();
  function visit(file: string, trail: string[]) {
    if (trail.includes(file)) return void circles.push([...trail.slice(trail.indexOf(file)), file].join(' -> '));
    if (finished.has(file)) return;
    for (const target of new Set(imports.get(file))) visit(target, [...trail, file]);
    finished.add(file);
  }
  for (const file of files) visit(file, []);
  expect(circles).toEqual([]);
});

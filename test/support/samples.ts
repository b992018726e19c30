import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const ROOT = join(__dirname, '../..');
const IMPORTS = /^import [^;]*;/gm;

/** The blocks of TypeScript under a heading of the manual. */
export function codeUnder(page: string, heading: string) {
  const sections = readFileSync(join(ROOT, page), 'utf8').split(/^#+ /m);
  const section = sections.find((text) => text.startsWith(`${heading}\n`)) ?? '';
  const blocks = [...section.matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code);
  if (blocks.length === 0) throw new Error(`${page} has no code under "${heading}".`);
  return blocks;
}

/** Runs a sample and gives its exports. `given` has what it declares, imports from the reader's files or leaves free. */
export async function runSample(code: string, given: Record<string, unknown>) {
  const imports = code.match(IMPORTS)?.filter((line) => !line.includes("from '.")) ?? [];
  const body = code.replace(IMPORTS, '').replace(/^declare .*/gm, '');
  const exported = [...body.matchAll(/^export (?:async )?\w+ (\w+)/gm)].map((match) => match[1]);
  // Inside the project, so that the imports resolve.
  mkdirSync(join(__dirname, 'generated'), { recursive: true });
  const folder = mkdtempSync(join(__dirname, 'generated', 'sample-'));
  try {
    const compilerOptions = { experimentalDecorators: true, emitDecoratorMetadata: true };
    writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
    writeFileSync(
      join(folder, 'sample.ts'),
      `${imports.join('\n')}
      export default async function ({ ${Object.keys(given)} }) {
        ${body.replace(/^export /gm, '')}
        return { ${exported} };
      }`,
    );
    return (await import(join(folder, 'sample.ts'))).default(given);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

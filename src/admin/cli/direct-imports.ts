import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';

const IMPORT = /\bjitiImport\((["'])([^"'\\\n]+)\1\)/g;
const PRISMA_COMMONJS = /^@prisma\/client\/runtime\/(client|query_compiler_[\w.-]+\.js)$/;
/** What jiti would take for a name without an ending, before it tries `.ts`. */
const RIVALS = ['', '.js', '.mjs', '.cjs'];

/** Respells the imports in code that jiti has compiled from `file`, so that they load the same modules sooner. */
export function withDirectImports(code: string, file: string): string {
  return code.replace(IMPORT, (call, quote: string, name: string) => {
    // Node parses a CommonJS file three times to import it, and once to require it. The query compiler has 4 MB.
    if (PRISMA_COMMONJS.test(name)) return `Promise.resolve(require(${quote}${name}${quote}))`;
    // jiti tries 150 other paths before it takes "./db.js" to mean "./db.ts", and four for "./db".
    const stem = /^(\.\.?\/.*[^./])\.js$/.exec(name)?.[1];
    return stem && isOnlyTypeScript(resolve(dirname(file), stem)) ? `jitiImport(${quote}${stem}${quote})` : call;
  });
}

function isOnlyTypeScript(stem: string): boolean {
  return existsSync(`${stem}.ts`) && !RIVALS.some((ending) => existsSync(stem + ending));
}

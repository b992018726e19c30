import { existsSync } from 'node:fs';
import Module from 'node:module';
import { dirname, join } from 'node:path';
import { createJiti } from 'jiti';
import { withDirectImports } from './direct-imports.js';

type SinceNode22 = { enableCompileCache?(folder: string): unknown };

/** Imports a file of TypeScript or JavaScript, in either module format. */
export function loadModule(path: string): Promise<unknown> {
  const tsconfig = nearest(dirname(path), 'tsconfig.json');
  const modules = nearest(dirname(path), 'node_modules');
  // Left to themselves, Node and jiti cache in the shared temporary folder, where another user could plant code for root.
  const cache = modules && join(modules, '.cache', 'passport-lockout');
  if (cache) (Module as SinceNode22).enableCompileCache?.(join(cache, 'node'));
  return createJiti(path, {
    fsCache: cache ? join(cache, 'jiti') : false,
    tsconfigPaths: /\.[cm]?ts$/.test(path) && (tsconfig ?? false),
    interopDefault: true,
    // It takes Prisma's minified runtime for an ES module, and would compile it.
    nativeModules: ['@prisma/client'],
    transform(options) {
      const code = createJiti(path, { fsCache: false }).transform(options);
      return { code: withDirectImports(code, options.filename ?? path) };
    },
  }).import(path);
}

function nearest(folder: string, name: string): string | undefined {
  if (existsSync(join(folder, name))) return join(folder, name);
  return dirname(folder) === folder ? undefined : nearest(dirname(folder), name);
}

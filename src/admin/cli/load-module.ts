import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { createJiti } from 'jiti';

/** Imports a file of TypeScript or JavaScript, in either module format. */
export function loadModule(path: string): Promise<unknown> {
  const tsconfig = nearest(dirname(path), 'tsconfig.json');
  const modules = nearest(dirname(path), 'node_modules');
  return createJiti(path, {
    // Left to itself, jiti caches in the shared temporary folder, where another user could plant code for root.
    fsCache: modules ? join(modules, '.cache', 'passport-lockout', 'jiti') : false,
    tsconfigPaths: /\.[cm]?ts$/.test(path) && (tsconfig ?? false),
    interopDefault: true,
    // It takes Prisma's minified runtime for an ES module, and would compile it.
    nativeModules: ['@prisma/client'],
  }).import(path);
}

function nearest(folder: string, name: string): string | undefined {
  if (existsSync(join(folder, name))) return join(folder, name);
  return dirname(folder) === folder ? undefined : nearest(dirname(folder), name);
}

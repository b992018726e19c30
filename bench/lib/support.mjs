import { createRequire } from 'node:module';

/** A file of test/support/. Needs tsx. Imported, a CommonJS TypeScript file could not import anything on demand. */
export const support = (name) => createRequire(import.meta.url)(`../../test/support/${name}.ts`);

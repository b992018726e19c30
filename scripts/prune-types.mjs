// The build's last step: deletes the declaration files that no public import path leads to.
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const needed = new Set();

/** Keeps the types of each module that `text` names by a relative path. */
function follow(text, folder) {
  for (const [, path, kind] of text.matchAll(/['"](\.[^'"\s]*)\.(m?)js['"]/g)) {
    const file = join(folder, `${path}.d.${kind}ts`);
    if (needed.has(file)) continue;
    needed.add(file);
    follow(readFileSync(file, 'utf8'), dirname(file));
  }
}

follow(JSON.stringify(exports), ROOT);
for (const name of readdirSync(join(ROOT, 'dist'), { recursive: true })) {
  const file = join(ROOT, 'dist', name);
  if (/\.d\.m?ts$/.test(name) && !needed.has(file)) rmSync(file, { force: true });
}

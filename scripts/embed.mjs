// Writes the modules of dist/ that have no TypeScript source: the views, and the copy of ALTCHA that NOTICES.md
// describes. As modules, they go along into a bundle.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const ALTCHA_LIB = 'node_modules/altcha-lib/dist/cjs/v2';
const read = (...path) => readFileSync(join(ROOT, ...path), 'utf8');

function write(name, text) {
  const path = join(ROOT, 'dist', name);
  // A test's process may be loading the file just now.
  if (existsSync(path) && readFileSync(path, 'utf8') === text) return;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

/** A package's licence as a comment, so that it goes wherever the code goes. */
function notice(name) {
  const section = new RegExp(`^## (${name} \\S+).*?\`\`\`text(.*?)\`\`\``, 'ms');
  const [, title, terms] = section.exec(read('NOTICES.md'));
  return `/*! ${title}\n${terms}*/\n`;
}

const views = readdirSync(join(ROOT, 'views'), { recursive: true })
  .filter((name) => /\.(eta|css|js|json)$/.test(name))
  .sort()
  .map((name) => [name.replaceAll(sep, '/'), read('views', name)]);
write('http/built-in-views.js', `exports.BUILT_IN_VIEWS = new Map(${JSON.stringify(views, null, 2)});\n`);

// In a function, so that it also runs as a classic script, which another origin may load without CORS.
const code = `(() => {\n'use strict';\n${read('node_modules/altcha/dist/main/altcha.min.js')}\n})();\n`;
const widget = notice('altcha') + notice('svelte') + code + read('views/scripts/altcha.js');
const worker = notice('altcha') + read('node_modules/altcha/dist/workers/pbkdf2.js');
const scripts = `exports.ALTCHA_SCRIPT = ${JSON.stringify(widget)};\nexports.ALTCHA_WORKER = ${JSON.stringify(worker)};\n`;
write('challenge/altcha-script.js', scripts);
// For applications that serve `altcha().script.file` themselves.
write('challenge/altcha.min.js', widget);

const library = readdirSync(join(ROOT, ALTCHA_LIB)).filter((name) => name.endsWith('.js'));
for (const file of [...library, 'algorithms/pbkdf2.js']) {
  write(`vendor/altcha-lib/${file}`, notice('altcha-lib') + read(ALTCHA_LIB, file));
}

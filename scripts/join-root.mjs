// Joins the modules that the root import loads into dist/root.js, since finding and reading so many files takes longer
// than running them. Their code stays as tsc wrote it, comments and all. Each file then hands on its part of root.js,
// so the other import paths get the very same classes.
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { posix } from 'node:path';
import { fileURLToPath } from 'node:url';

const dist = (file) => fileURLToPath(new URL(`../dist/${file}`, import.meta.url));
const RELATIVE = /\brequire\(["'](\.[^"']*)["']\)/g;
const AT_LOAD = /^(?:const|var) \w+ = (?:\w+\()?require\("(\.[^"]*)"\)/gm;
const resolve = (file, specifier) => posix.join(posix.dirname(file), specifier);

const sources = new Map();
(function collect(file) {
  if (sources.has(file)) return;
  sources.set(file, readFileSync(dist(file), 'utf8'));
  for (const [, specifier] of sources.get(file).matchAll(AT_LOAD)) collect(resolve(file, specifier));
})('index.js');

const parts = [...sources].map(([file, source]) => {
  const code = source.replace('"use strict";\n', '').replace(RELATIVE, (_, specifier) => {
    const target = resolve(file, specifier);
    return sources.has(target) ? `load("${target}")` : `require("./${target}")`;
  });
  // One character beyond ASCII would make Node decode and keep the whole file at two bytes a character.
  const ascii = code.replace(/[\x80-\uffff]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
  // The brackets tell V8 to compile the function at once, rather than scan it now and again when it is called.
  return `"${file}": (function (exports) {\n${ascii}}),\n`;
});

writeFileSync(
  dist('root.js'),
  `"use strict";
// The modules that the root import needs, in one file so that they load sooner. Search for a path, such as "errors.js".
const loaded = new Map();
function load(file) {
    if (!loaded.has(file)) {
        loaded.set(file, {});
        modules[file](loaded.get(file));
    }
    return loaded.get(file);
}
module.exports = load;

const modules = {

${parts.join('\n')}
};
`,
);

const load = createRequire(import.meta.url)(dist('root.js'));
for (const file of sources.keys()) {
  const root = `${posix.relative(posix.dirname(file), '.') || '.'}/root.js`;
  writeFileSync(
    dist(file),
    `"use strict";
// The code is in ${root}. The last line lists the names for Node's \`import\`.
const load = require("${root}");
module.exports = load("${file}");
0 && (${['exports.__esModule', ...Object.keys(load(file)).map((name) => `exports.${name}`)].join(' = ')} = 0);
`,
  );
}

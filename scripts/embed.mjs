// The build's second step: turns views/ and ALTCHA's widget into modules, so that a bundler takes them along.
// It also copies the files that we need of three libraries into dist/vendor/.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const read = (...path) => readFileSync(join(ROOT, ...path), 'utf8');

function write(name, text) {
  const path = join(ROOT, 'dist', name);
  // A test's process may be loading the file just now.
  if (existsSync(path) && readFileSync(path, 'utf8') === text) return;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

/** A file of an installed package. The licence is part of the text, so that it goes wherever the file goes. */
function withLicence(name, licence, file) {
  const [manifest, terms, code] = ['package.json', licence, file].map((path) => read('node_modules', name, path));
  return `/*! ${name} ${JSON.parse(manifest).version}\n\n${terms}*/\n${code}`;
}

const views = readdirSync(join(ROOT, 'views'), { recursive: true })
  .filter((name) => /\.(eta|css)$/.test(name))
  .sort()
  .map((name) => [name.replaceAll(sep, '/'), read('views', name)]);
write('http/built-in-views.js', `exports.BUILT_IN_VIEWS = new Map(${JSON.stringify(views, null, 2)});\n`);

const script = withLicence('altcha', 'LICENSE.txt', 'dist/main/altcha.min.js');
write('challenge/altcha-script.js', `exports.ALTCHA_SCRIPT = ${JSON.stringify(script)};\n`);
// For applications that serve `altcha().script.file` themselves.
write('challenge/altcha.min.js', script);

// Each of these installs several builds of itself, and we use a part of one.
const altchaFiles = readdirSync(join(ROOT, 'node_modules/altcha-lib/dist/cjs/v2')).filter((name) =>
  name.endsWith('.js'),
);
for (const [name, licence, folder, files] of [
  ['re2js', 'LICENSE', 'build', ['index.cjs']],
  ['eta', 'LICENSE', 'dist', ['index.cjs']],
  ['altcha-lib', 'LICENSE.txt', 'dist/cjs/v2', [...altchaFiles, 'algorithms/pbkdf2.js']],
]) {
  for (const file of files) {
    const code = withLicence(name, licence, `${folder}/${file}`).replace(/^\/\/# sourceMap.*/m, '');
    write(`vendor/${name}/${file.replace('.cjs', '.js')}`, code);
  }
}

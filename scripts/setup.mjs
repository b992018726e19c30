// Brings a checkout to where the example and the tests can run: installs what is missing, builds, and generates the
// Prisma clients that are named as arguments (all of them, without any).
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

function run(command, args, options) {
  const { status, error } = spawnSync(command, args, { stdio: 'inherit', ...options });
  if (status === 0) return;
  console.error(`Setting up stopped at: ${command} ${args.join(' ')}${error ? ` (${error.message})` : ''}`);
  process.exit(status ?? 1);
}

const read = (path) => JSON.parse(readFileSync(path, 'utf8'));
const { packages } = read('package-lock.json');
const { dependencies, devDependencies } = read('package.json');
const outdated = Object.keys({ ...dependencies, ...devDependencies }).some((name) => {
  const manifest = `node_modules/${name}/package.json`;
  return !existsSync(manifest) || read(manifest).version !== packages[`node_modules/${name}`]?.version;
});

if (outdated) {
  console.log('Installing dependencies…');
  // None of them needs its install script, and Prisma's would download an engine that is never used.
  const args = ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'];
  run('npm', args, { shell: process.platform === 'win32' });
}
run(process.execPath, ['scripts/build.mjs']);
run(process.execPath, ['scripts/generate.mjs', ...process.argv.slice(2)]);

// Checks what users install: the packed tarball and the last commit as a git URL, each in a project of its own.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, lstatSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';
import manifest from '../package.json' with { type: 'json' };

const OLD_PEERS = [
  ['express@4.16.1', 'passport@0.4.1', 'bcrypt@4.0.1', 'prom-client@12.0.0', 'mongodb@3.7.4'],
  ['express@4.17.1', 'passport@0.2.2', 'prom-client@13.0.0'],
];
// What the subpaths work with. An application that imports none of those needs none of these.
const OPTIONAL =
  '@auth/core @prisma/client altcha bcrypt better-auth express hono mongodb mongoose mysql2 pg prom-client redis';
// Even an optional peer's range fails an install beside another version.
for (const [name, range] of Object.entries(manifest.peerDependencies)) assert.equal(range, '*', `The range of ${name}`);
const SUBPATHS = Object.keys(manifest.exports).filter((path) => /^\.\/[\w-]+$/.test(path));
// What any ES module needs that holds Express or Passport.
const REQUIRE = "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);";

const scratch = mkdtempSync(join(tmpdir(), 'lockout-package-'));
// The time limit catches a process that an import keeps alive.
const run = (command, args, cwd, timeout = 60_000) => execFileSync(command, args, { cwd, timeout, stdio: 'inherit' });
const tool = (name) => resolve('node_modules/.bin', name);
const install = (project, ...args) =>
  run('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', '--loglevel=error', ...args], project, 900_000);

function newProject() {
  const project = mkdtempSync(join(scratch, 'project-'));
  cpSync('scripts/consumer', project, { recursive: true });
  writeFileSync(join(project, 'package.json'), '{ "private": true }');
  return project;
}

function installNode(version) {
  const project = newProject();
  install(project, `node@${version}`);
  return join(project, 'node_modules/.bin/node');
}

function consume(name, source, nodes) {
  const project = newProject();
  install(project, source, 'passport');
  const modules = join(project, 'node_modules');
  for (const peer of OPTIONAL.split(' ')) {
    assert(!existsSync(join(modules, peer)), `${peer} was installed along with the package.`);
  }
  assert(existsSync(join(modules, 'passport-lockout/docs/README.md')), 'The manual is missing.');
  const files = readdirSync(modules, { recursive: true }).map((path) => lstatSync(join(modules, path)));
  const bytes = files.reduce((sum, file) => sum + (file.isFile() ? file.size : 0), 0);
  for (const node of nodes) {
    run(node, ['lock.cjs'], project);
    run(node, ['--enable-source-maps', 'trace.cjs'], project);
    run(node, [join(modules, '.bin/passport-lockout'), '--version'], project);
  }
  run(
    tool('tsc'),
    ['--noEmit', '--strict', '--module', 'nodenext', '--target', 'es2022', 'types.mts', 'types.cts'],
    project,
  );
  console.log(
    `From ${name}: it takes ${(bytes / 1e6).toFixed(1)} MB, locks under import and require, and its types compile.`,
  );
}

function consumeBeside(peers, tarball) {
  const project = newProject();
  install(project, '--save-exact', '--ignore-scripts', 'express-session', ...peers);
  install(project, '--ignore-scripts', tarball);
  run(process.execPath, ['old-peers.cjs'], project);
  console.log(`Beside ${peers.join(', ')}: it installs and works.`);
}

function consumeBundled(tarball, nodes) {
  const project = newProject();
  install(project, tarball, 'passport', 'express', 'altcha-lib');
  const bundles = Object.entries({ cjs: 'server.cjs', esm: 'server.mjs' }).map(([format, file]) => {
    const folder = join(scratch, format);
    mkdirSync(folder);
    const { warnings } = buildSync({
      entryPoints: [join(project, 'server.mjs')],
      outfile: join(folder, file),
      bundle: true,
      minify: true,
      platform: 'node',
      format,
      banner: { js: format === 'esm' ? REQUIRE : '' },
    });
    assert.deepEqual(warnings, []);
    return { folder, file };
  });
  rmSync(project, { recursive: true });
  for (const node of nodes) for (const { folder, file } of bundles) run(node, [file], folder);
  console.log('Bundled as CommonJS and as an ES module: the pages, the console and the challenge work.');
}

try {
  const packed = execFileSync('npm', ['pack', '--json', '--ignore-scripts', '--pack-destination', scratch]);
  const tarball = join(scratch, JSON.parse(packed)[0].filename);
  run(tool('publint'), ['--strict', tarball]);
  run(tool('attw'), ['--no-definitely-typed', '--format', 'ascii', '--quiet', tarball], '.', 900_000);
  const nodes = [process.execPath, process.env.TEST_NODE_24 ?? installNode(24)];
  console.log(`With Node ${nodes.map((node) => `${execFileSync(node, ['--version'])}`.trim()).join(' and ')}:`);
  assert.deepEqual(Object.keys(manifest.typesVersions['*']).sort(), SUBPATHS.map((path) => path.slice(2)).sort());
  consume('the tarball', tarball, nodes);
  for (const peers of OLD_PEERS) consumeBeside(peers, tarball);
  consumeBundled(tarball, nodes);
  consume('git', `git+${pathToFileURL('.').href.replace(/\/$/, '')}`, [process.execPath]);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}

// Compares the public types and the command's flags with the snapshots in test/promises/api/.
// After adding to the API on purpose, run `npm run check:api -- --update`. Nothing may be taken out.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const FOLDER = resolve('test/promises/api');
const update = process.argv.includes('--update');
const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
const scratch = mkdtempSync(join(tmpdir(), 'lockout-api-'));

/** Every import path as a namespace of one module, so that a type which several of them use stands once. */
function types() {
  const paths = Object.entries({ ...manifest.exports, '.': './dist/index.js' }).filter(([, built]) =>
    built.endsWith('.js'),
  );
  const lines = paths
    .map(([path, built]) => [path.slice(2).replaceAll('-', '_') || 'root', built])
    .map(([name, built]) => `import * as ${name} from '.${built}';\nexport { ${name} };\n`);
  const entry = resolve('generated/api.d.ts');
  mkdirSync('generated', { recursive: true });
  writeFileSync(entry, lines.join(''));
  const silent = { default: { logLevel: 'none', addToApiReportFile: false } };
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve('.'),
      mainEntryPointFilePath: entry,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: { module: 'node16', target: 'es2022', skipLibCheck: true },
          files: [entry],
        },
      },
      apiReport: {
        enabled: true,
        reportFileName: 'types',
        reportFolder: scratch,
        reportTempFolder: join(scratch, 'new'),
        includeForgottenExports: true,
      },
      messages: { extractorMessageReporting: silent, tsdocMessageReporting: silent },
    },
  });
  Extractor.invoke(config, {
    localBuild: true,
    messageCallback: (message) => Object.assign(message, { handled: true }),
  });
  const [, code] = /```ts\n(.*)```/s.exec(readFileSync(join(scratch, 'types.api.md'), 'utf8'));
  return `${code.replace(/^\s*\/\/.*\n/gm, '').trim()}\n`;
}

function commands() {
  const help = (...args) =>
    execFileSync(process.execPath, [manifest.bin['passport-lockout'], ...args, '--help'], { encoding: 'utf8' });
  const names = [
    ...help()
      .split('Examples:')[0]
      .matchAll(/^ {2}([a-z][a-z-]*)/gm),
  ].map(([, name]) => name);
  const shape = (text) => [/^Usage: (.*)/m.exec(text)[1], ...text.match(/^ {2}-.*?(?= {2}|$)/gm)].join('\n');
  return `${[help(), ...names.filter((name) => name !== 'help').map((name) => help(name))].map(shape).join('\n')}\n`;
}

const surfaces = { command: commands(), types: types() };
rmSync(scratch, { recursive: true });

for (const [name, text] of Object.entries(surfaces)) {
  const file = join(FOLDER, `${name}.txt`);
  if (update) writeFileSync(file, text);
  if (/[:<|,] ?any\b(?!\??:)/.test(text)) {
    console.error(`The public API in ${name}.txt has an any in it.`);
    process.exitCode = 1;
  }
  if (readFileSync(file, 'utf8') !== text) {
    console.error(`The public API in ${name}.txt has changed. See how: npm run check:api -- --update && git diff`);
    process.exitCode = 1;
  }
}
if (!process.exitCode) console.log('The public API matches its snapshot.');

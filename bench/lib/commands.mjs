import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { address, median } from './measure.mjs';

const inRepo = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

// "#" is the round's number, so that no change finds its work done. `explain` asks the store nothing, so it shows what
// Node and the config's own client take to start.
const COMMANDS = [
  '--version',
  'explain',
  'status user5',
  'list',
  'list --search user99999',
  'list --search nobody',
  'disable user6#',
  'unlock user7#',
  'allow user8#',
  'disallow user8#',
  'forget-devices user9#',
  'address-locks',
  'ban 2001:db8::#',
  'unban 2001:db8::#',
  'bans',
  'bans --search 10.1.2.3',
  'bans --search nothing',
  'audit',
  'audit --search nothing',
  'prune',
  'check rules.yaml',
  'import ten-#.txt',
  'import thousand-#.txt',
  'export nftables --output .',
];

function configFor(location) {
  const from = (path) => `from ${JSON.stringify(inRepo(path))}`;
  return `
    import { createLockout } ${from('dist/index.js')};
    import { createFirewall } ${from('dist/firewall/index.js')};
    import { attach } ${from('test/support/stores-attach.ts')};
    const { store } = await attach(${JSON.stringify(location)});
    let read = 0;
    const { get, scan } = store;
    store.get = (...args) => get(...args).then((value) => ((read += value === undefined ? 0 : 1), value));
    store.scan = (...args) => scan(...args).then((page) => ((read += page.items.length), page));
    process.on('exit', () => console.error(JSON.stringify({ read, own: performance.now() - loaded })));
    export const lockout = createLockout({ store });
    export const firewall = createFirewall({ store, config: 'rules.yaml' });
    const loaded = performance.now();`;
}

/** Runs each command once a round, as a whole process, and gives a row for each. */
export async function timeCommands(location, rounds) {
  const cwd = mkdtempSync(join(tmpdir(), 'lockout-bench-'));
  const write = (name, text) => writeFileSync(join(cwd, name), text);
  const list = (length, first) => Array.from({ length }, (_, index) => address(first + index, 240)).join('\n');
  async function run(line) {
    const started = performance.now();
    const args = [inRepo('dist/admin/cli/main.js'), ...line.split(' ')];
    const { stderr } = await promisify(execFile)(process.execPath, args, { cwd });
    return { ms: performance.now() - started, ...JSON.parse(/^\{"read.*/m.exec(stderr)?.[0] ?? '{}') };
  }
  try {
    mkdirSync(join(cwd, 'node_modules'));
    write('lockout.config.ts', configFor(location));
    write('rules.yaml', 'presets: [failed-logins]\n');
    const results = new Map([['explain, compiling the config', [await run('explain')]]]);
    for (let round = 0; round < rounds; round++) {
      write(`ten-${round}.txt`, list(10, round * 2000));
      write(`thousand-${round}.txt`, list(1000, round * 2000 + 1000));
      for (const command of COMMANDS) {
        results.set(command, [...(results.get(command) ?? []), await run(command.replace('#', round))]);
      }
    }
    return Array.from(results, ([command, runs]) => ({
      command,
      'median ms': Math.round(median(runs.map(({ ms }) => ms))),
      'worst ms': Math.round(Math.max(...runs.map(({ ms }) => ms))),
      'ms after the config': runs[0].own ? Math.round(median(runs.map(({ own }) => own))) : '',
      'records read': Math.max(...runs.map(({ read = 0 }) => read)),
    }));
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

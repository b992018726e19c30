// Runs the benchmarks that are named as arguments, or else all but the simulation, each in a process of its own.
import { spawnSync } from 'node:child_process';
import { cpus, totalmem } from 'node:os';
import { fileURLToPath } from 'node:url';

const TSX = ['--import', 'tsx'];
const USUAL = {
  burst: [],
  spray: [],
  login: [],
  refusal: [],
  failures: TSX,
  deadlines: TSX,
  firewall: [],
  lists: TSX,
  admin: TSX,
  memory: [],
  size: [],
};
const LONG = { taken: [] };
const all = { ...USUAL, ...LONG };

const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(USUAL);
const unknown = wanted.find((name) => !Object.hasOwn(all, name));
if (unknown) {
  console.error(`There is no benchmark "${unknown}". Use any of: ${Object.keys(all).join(', ')}.`);
  process.exit(2);
}

console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB`);
for (const name of wanted) {
  const file = fileURLToPath(new URL(`${name}.mjs`, import.meta.url));
  const started = performance.now();
  const { status } = spawnSync(process.execPath, ['--expose-gc', ...all[name], file], { stdio: 'inherit' });
  console.log(`\n${name} took ${Math.round((performance.now() - started) / 1000)} s.`);
  if (status !== 0) process.exitCode = 1;
}

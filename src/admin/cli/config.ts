import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { createJiti } from 'jiti';
import { Services } from '../operations/services.js';
import { reasonOf } from '../operations/text.js';
import { commandError } from './terminal.js';

const NAMES = ['ts', 'js', 'mjs', 'cjs'].map((extension) => `lockout.config.${extension}`);
const PATHS = ['.', 'src'].flatMap((folder) => NAMES.map((name) => join(folder, name)));
const LOAD_TIMEOUT = 20_000;

type Exports = ConstructorParameters<typeof Services>[1];
type ConfigModule = Exports & { default?: Exports | Promise<Exports> | (() => Exports | Promise<Exports>) };

/** Never in a folder above: a config is code, and one up there may be anyone's. */
export function findConfig(): string | undefined {
  return PATHS.find((path) => existsSync(path));
}

/** As with `node --env-file`, the environment beats every file, and a later file beats an earlier one. */
export function loadEnvFiles(files: readonly string[]): void {
  for (const file of files.toReversed()) {
    try {
      process.loadEnvFile(file);
    } catch (error) {
      throw commandError('BAD_FILE', `Cannot read ${file}. ${reasonOf(error)}`);
    }
  }
}

export async function loadConfig(file = findConfig()): Promise<Services> {
  if (file === undefined) {
    const problem = `There is no lockout.config.{ts,js,mjs,cjs} in ${process.cwd()} or its src folder.`;
    const fix = 'Run the command beside one that exports "lockout" (and "firewall"), or name one with --config.';
    throw commandError('NO_CONFIG', `${problem} ${fix}`);
  }
  if (!existsSync(file)) throw commandError('NO_CONFIG', `The config ${file} does not exist.`);
  const timeout = setTimeout(LOAD_TIMEOUT).then(() => {
    const message = `${file} did not load within 20 seconds. Is the store that it connects to up?`;
    throw commandError('CONFIG_TIMEOUT', message);
  });
  const loading = servicesIn(resolve(file)).catch((error) => {
    throw commandError('BAD_CONFIG', `${file} did not load. ${reasonOf(error)}`);
  });
  return Promise.race([loading, timeout]);
}

/** Promises and a default function let a CommonJS project, which has no top-level `await`, connect first. */
async function servicesIn(path: string): Promise<Services> {
  const loaded = (await loadModule(path)) as ConfigModule;
  const given = (loaded.lockout ?? loaded.firewall) ? loaded : (loaded.default ?? loaded);
  const exported = await (typeof given === 'function' ? given() : given);
  const [lockout, firewall] = await Promise.all([exported?.lockout, exported?.firewall]);
  if (lockout ?? firewall) return new Services('Its export', { lockout, firewall });
  throw new Error('It must export "lockout" (from createLockout), "firewall" (from createFirewall), or both.');
}

/** Imports a file of TypeScript or JavaScript, in either module format. */
function loadModule(path: string): Promise<unknown> {
  const tsconfig = nearest(dirname(path), 'tsconfig.json');
  const modules = nearest(dirname(path), 'node_modules');
  return createJiti(path, {
    // Left to itself, jiti caches in the shared temporary folder, where another user could plant code for root.
    fsCache: modules ? join(modules, '.cache', 'passport-lockout', 'jiti') : false,
    tsconfigPaths: /\.[cm]?ts$/.test(path) && (tsconfig ?? false),
    interopDefault: true,
    // It takes Prisma's minified runtime for an ES module, and would compile it.
    nativeModules: ['@prisma/client'],
  }).import(path);
}

function nearest(folder: string, name: string): string | undefined {
  if (existsSync(join(folder, name))) return join(folder, name);
  return dirname(folder) === folder ? undefined : nearest(dirname(folder), name);
}

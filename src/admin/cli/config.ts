import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { Services } from '../operations/services.js';
import { commandError, reasonOf } from './errors.js';
import { loadModule } from './load-module.js';

const NAMES = ['ts', 'js', 'mjs', 'cjs'].map((extension) => `lockout.config.${extension}`);
const LOAD_TIMEOUT = 20_000;

type Exports = ConstructorParameters<typeof Services>[1];

/** Only in the working directory: a config is code, and one in a folder above may be anyone's. */
export function findConfig(): string | undefined {
  return NAMES.find((name) => existsSync(name));
}

export async function loadConfig(file = findConfig()): Promise<Services> {
  if (file === undefined) {
    const fix = 'Run the command beside one that exports "lockout" (and "firewall"), or name one with --config.';
    throw commandError('NO_CONFIG', `There is no lockout.config.{ts,js,mjs,cjs} in ${process.cwd()}. ${fix}`);
  }
  if (!existsSync(file)) throw commandError('NO_CONFIG', `The config ${file} does not exist.`);
  const timeout = setTimeout(LOAD_TIMEOUT).then(() => {
    throw commandError(
      'CONFIG_TIMEOUT',
      `${file} did not load within 20 seconds. Is the store that it connects to up?`,
    );
  });
  const loading = servicesIn(resolve(file)).catch((error) => {
    throw commandError('BAD_CONFIG', `${file} did not load. ${reasonOf(error)}`);
  });
  return Promise.race([loading, timeout]);
}

async function servicesIn(path: string): Promise<Services> {
  const loaded = (await loadModule(path)) as Exports & { default?: Exports };
  const { lockout, firewall } = (loaded.lockout ?? loaded.firewall) ? loaded : ((await loaded.default) ?? {});
  if (lockout ?? firewall) return new Services('Its export', { lockout, firewall });
  throw new Error('It must export "lockout" (from createLockout), "firewall" (from createFirewall), or both.');
}

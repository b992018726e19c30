import { readFile, stat } from 'node:fs/promises';
import { decodeText } from '../../decode.js';
import { type CheckedConfig, type ConfigFeatures, readConfig } from './read.js';
import { ConfigError, InvalidConfig, type ParsedConfig } from './values.js';

const MAX_BYTES = 5 * 1024 * 1024;

/** Rejects with a `ConfigError`. The warnings' messages begin with the file and the line. */
export async function loadFile(file: string, features: ConfigFeatures): Promise<CheckedConfig> {
  let source: ParsedConfig | undefined;
  try {
    // Asked first, since opening a pipe would hang.
    const stats = await stat(file);
    if (!stats.isFile()) throw new InvalidConfig('This is not a file.');
    if (stats.size > MAX_BYTES) throw new InvalidConfig('The file is larger than 5 MB.');
    source = await parse(await readFile(file), file, features);
    const config = readConfig(source.value, features);
    const warnings = [...source.warnings, ...config.warnings].map(({ message, at }) => ({
      message: `${file}, line ${typeof at === 'object' ? source?.lineOf(at) : at}: ${message}`,
      at,
    }));
    return { ...config, warnings };
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'ENOENT') throw new ConfigError({ file, cause: 'There is no such file.' }, true);
    const at = error instanceof InvalidConfig ? error.at : undefined;
    const line = typeof at === 'object' ? source?.lineOf(at) : at;
    throw new ConfigError({ file, ...(line === undefined ? {} : { line }), cause: message });
  }
}

async function parse(bytes: Buffer, file: string, { challenges }: ConfigFeatures): Promise<ParsedConfig> {
  const declared = /^\s*<\?xml[^>]*encoding\s*=\s*["']([\w-]+)/.exec(bytes.toString('latin1', 0, 200))?.[1];
  // A declaration that could be read byte by byte is wrong if it claims UTF-16.
  const text = decodeText(bytes, declared && !/^utf/i.test(declared) ? declared : undefined);
  if (/\.xml$/i.test(file) || text.trimStart().startsWith('<')) {
    return (await import('./cinderella.js')).readCinderella(text, challenges);
  }
  return (await import('./yaml.js')).readYaml(text, /\.jsonc?$/i.test(file));
}

const POLL_EVERY = 300;

interface WatchHooks {
  onLoad(settings: CheckedConfig, file: string): void;
  /** Comes after `onLoad`, where a later file of the list stood in. */
  onError(error: ConfigError): void;
}

/**
 * Loads the first of some files that loads, and again whenever one changes. It polls by path, because `fs.watch`
 * stays with the old file after a rename or a symlink swap, and is silent on many mounted volumes.
 */
export class ConfigWatcher {
  #inForce: string | undefined;
  #loaded = '';
  #seen = '';
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    private readonly files: readonly string[],
    private readonly features: ConfigFeatures,
    private readonly hooks: WatchHooks,
  ) {}

  /** Rejects if no file loads, and goes on watching even then. */
  async start(): Promise<void> {
    this.#loaded = await this.#fingerprint();
    const errors = await this.#load();
    this.#pollLater();
    if (this.#inForce === undefined) throw summary(errors);
    this.#report(errors);
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  #pollLater(): void {
    if (!this.#closed) this.#timer = setTimeout(() => this.#poll(), POLL_EVERY).unref();
  }

  async #poll(): Promise<void> {
    const found = await this.#fingerprint();
    // A change must stand for one round: the first half of a file that is being written may be a valid config.
    if (found !== this.#loaded && found === this.#seen && !this.#closed) {
      this.#loaded = found;
      this.#report(await this.#load());
    }
    this.#seen = found;
    this.#pollLater();
  }

  /** Gives the errors that someone should hear of. A missing file is none, if a later one loads. */
  async #load(): Promise<ConfigError[]> {
    const errors: ConfigError[] = [];
    for (const file of this.files) {
      try {
        this.hooks.onLoad(await loadFile(file, this.features), file);
        this.#inForce = file;
        return errors.filter(({ missing }) => !missing);
      } catch (error) {
        errors.push(error as ConfigError);
        // A typo must not swap the rules for those of a fallback.
        if (file === this.#inForce && !(error as ConfigError).missing) return [error as ConfigError];
      }
    }
    return errors;
  }

  #report(errors: readonly ConfigError[]): void {
    const error = errors.find(({ missing }) => !missing) ?? errors[0];
    if (error) this.hooks.onError(error);
  }

  async #fingerprint(): Promise<string> {
    const stats = await Promise.all(this.files.map((file) => stat(file).catch(() => undefined)));
    return stats.map((one) => one && [one.dev, one.ino, one.size, one.mtimeMs, one.ctimeMs]).join(';');
  }
}

function summary(errors: readonly ConfigError[]): ConfigError {
  if (errors.length === 1) return errors[0] as ConfigError;
  return new ConfigError({ cause: `No config file loads. ${errors.map(({ message }) => message).join(' ')}` });
}

import { stat } from 'node:fs/promises';
import { ConfigError } from './error.js';
import { loadFile } from './load.js';
import type { CheckedConfig, ConfigFeatures } from './read.js';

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

import { readFile, stat } from 'node:fs/promises';
import { decodeText } from '../../decode.js';
import { ConfigError, InvalidConfig, type ParsedConfig } from './error.js';
import { type CheckedConfig, type ConfigFeatures, readConfig } from './read.js';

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

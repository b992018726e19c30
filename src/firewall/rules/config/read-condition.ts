import { types } from 'node:util';
import { BlockMap } from '../../../address/block-map.js';
import { parseRange } from '../../../address/range.js';
import { show } from '../../../options/check.js';
import type { CustomCondition } from '../../types.js';
import { BUILT_IN_CONDITIONS, type ConditionNode } from '../conditions.js';
import { Pattern } from '../pattern.js';
import {
  booleanAt,
  type ConfigWarning,
  InvalidConfig,
  isMap,
  type KeyPath,
  listAt,
  MAX_DEPTH,
  mapAt,
  nameOf,
  oneOrMoreAt,
  refuse,
  TOO_DEEP,
  textAt,
} from './values.js';

const MAX_CONDITIONS = 10_000;
const MAX_BLOCKS = 1_000_000;
const MAX_PATTERN_SIZE = 20_000;
const MAX_TOTAL_SIZE = 500_000;

/** Reads the conditions of one config, within limits on their number and size. */
export class ConditionReader {
  readonly #keys: readonly string[];
  readonly #compiled = new Map<string, Pattern>();
  #conditions = 0;
  #blocks = 0;
  #patternSize = 0;

  constructor(
    private readonly custom: Readonly<Record<string, CustomCondition>>,
    private readonly warnings: ConfigWarning[],
  ) {
    this.#keys = [...BUILT_IN_CONDITIONS, ...Object.keys(custom)];
  }

  read(path: KeyPath, value: unknown, depth = 1): ConditionNode {
    if (depth > MAX_DEPTH) throw new InvalidConfig(TOO_DEEP, path);
    this.#count(path);
    const children = Object.entries(mapAt(path, value, this.#keys)).flatMap(([key, setting]) =>
      this.#one([...path, key], key, setting, depth),
    );
    if (children.length === 0)
      throw new InvalidConfig(`${nameOf(path)} is empty, and would match every request.`, path);
    return children.length === 1 ? (children[0] as ConditionNode) : { kind: 'all', children };
  }

  #one(path: KeyPath, key: string, value: unknown, depth: number): ConditionNode | ConditionNode[] {
    switch (key) {
      case 'all':
      case 'any':
      case 'not': {
        const read = (at: KeyPath, child: unknown): ConditionNode => this.read(at, child, depth + 1);
        if (key === 'not' && isMap(value)) return { kind: key, children: [read(path, value)] };
        if (!Array.isArray(value)) throw refuse(path, 'a list of conditions', value);
        return { kind: key, children: listAt(path, value, read) };
      }
      case 'ip':
        return this.#ip(path, value);
      case 'session':
        return { kind: key, established: booleanAt(path, value) };
      case 'path':
        return { kind: key, patterns: this.#patterns(path, value) };
      case 'method':
        return { kind: key, patterns: this.#patterns(path, value, methodPattern) };
      case 'userAgent':
        return { kind: 'header', name: 'user-agent', patterns: this.#patterns(path, value) };
      case 'hostname': {
        if (!isMap(value)) return { kind: key, patterns: this.#patterns(path, value), confirm: true };
        const { pattern, confirm = true } = mapAt(path, value, ['pattern', 'confirm']);
        const patterns = this.#patterns([...path, 'pattern'], pattern);
        return { kind: key, patterns, confirm: booleanAt([...path, 'confirm'], confirm) };
      }
      case 'header':
      case 'param':
      case 'attribute':
        if (!isMap(value) || Object.keys(value).length === 0) throw refuse(path, '{ name: pattern }', value);
        return Object.entries(value).map(([name, pattern]) => ({
          kind: key,
          name: textAt(path, key === 'header' ? name.toLowerCase() : name),
          patterns: this.#patterns([...path, name], pattern),
        }));
      default:
        return { kind: 'custom', name: key, value, test: this.custom[key] as CustomCondition };
    }
  }

  #ip(path: KeyPath, value: unknown): ConditionNode {
    const blocks = new BlockMap();
    const written = oneOrMoreAt(path, value, (at, range) => {
      try {
        for (const block of parseRange(range)) {
          if (++this.#blocks > MAX_BLOCKS) throw new Error('The config has more than 1,000,000 CIDR blocks.');
          blocks.set(block, 1);
        }
      } catch (error) {
        throw new InvalidConfig(`${nameOf(at)}: ${(error as Error).message}`, at);
      }
      return (range as string).trim();
    });
    return { kind: 'ip', blocks, written };
  }

  #patterns(path: KeyPath, value: unknown, adapt = (source: string): string => source): Pattern[] {
    return oneOrMoreAt(path, value, (at, text) => {
      this.#count(at);
      const written = types.isRegExp(text) ? sourceOf(at, text) : textAt(at, text);
      const doubt = doubtAboutPattern(written, adapt === methodPattern);
      if (doubt) this.warnings.push({ message: `${nameOf(at)}: ${show(written)} ${doubt}`, at });
      const source = adapt(written);
      const pattern = this.#compiled.get(source) ?? compilePattern(at, source);
      this.#compiled.set(source, pattern);
      this.#patternSize += Math.max(pattern.size, source.length);
      if (this.#patternSize <= MAX_TOTAL_SIZE) return pattern;
      throw new InvalidConfig(
        'Together, the patterns are larger than 500,000 characters with repeats written out.',
        at,
      );
    });
  }

  #count(path: KeyPath): void {
    if (++this.#conditions > MAX_CONDITIONS)
      throw new InvalidConfig('There are over 10,000 conditions and patterns.', path);
  }
}

/** It too runs on the linear engine, so only its text and flags are taken. */
function sourceOf(path: KeyPath, { source, flags }: RegExp): string {
  if (/[vy]/.test(flags)) throw new InvalidConfig(`${nameOf(path)}: a pattern cannot have the flag "v" or "y".`, path);
  const kept = flags.replace(/[^ims]/g, '');
  return kept ? `(?${kept})${source}` : source;
}

/** A bare name is that method alone: `LOCK` must not match `UNLOCK`. */
function methodPattern(source: string): string {
  return /^[a-z-]+$/i.test(source) ? `^${source.toUpperCase()}$` : `(?i)${source}`;
}

function compilePattern(path: KeyPath, source: string): Pattern {
  let cause = 'it is larger than 20,000 characters with repeats written out';
  try {
    const pattern = source.length <= MAX_PATTERN_SIZE && repeats(source) <= MAX_TOTAL_SIZE && new Pattern(source);
    if (pattern && pattern.size <= MAX_PATTERN_SIZE) return pattern;
  } catch (error) {
    const hint = /\(\?<?[=!]|\\[1-9]/.test(source) ? ' (lookaround and backreferences are not supported)' : '';
    cause = (error as Error).message.replace('error parsing regexp: ', '').slice(0, 200) + hint;
  }
  throw new InvalidConfig(`${nameOf(path)}: the pattern ${show(source)} cannot be used: ${cause}.`, path);
}

/** A cheap guess at the size, since compiling a huge program would itself stall the process. */
function repeats(source: string): number {
  const sizes = [0];
  let last = 1;
  for (const [token, count] of source.matchAll(/\\.|\{(?:\d+,)?(\d+),?\}|./gs)) {
    if (token === '(') sizes.push(0);
    else {
      if (count === undefined) last = token === ')' && sizes.length > 1 ? (sizes.pop() as number) : 1;
      else last *= Math.max(0, Math.min(Number(count), 1000) - 1);
      sizes.push((sizes.pop() as number) + last);
    }
  }
  return sizes.reduce((sum, size) => sum + size);
}

/** For a pattern that is valid, but more likely a slip: the rest of a warning's sentence. */
function doubtAboutPattern(pattern: string, isMethod: boolean): string | undefined {
  if (pattern.trim() === '') return 'is only white space, which is matched as it stands.';
  if (/[\n\r]/.test(pattern)) return 'has a line break, which no request has. Write the pattern on one line.';
  if (/\p{Cc}/u.test(pattern)) {
    return 'has a control character. In double quotes, \\b is a backspace: use single quotes, or write \\\\b.';
  }
  if (isMethod && /^[a-z-]+[\s,;]+[a-z-][a-z\s,;-]*$/i.test(pattern)) {
    return 'is one pattern, which no method matches. Write a list, such as [GET, POST].';
  }
  return undefined;
}

import { setImmediate } from 'node:timers/promises';
import { Composer, type CST, isAlias, isMap, isScalar, isSeq, Lexer, LineCounter, type ParsedNode, Parser } from 'yaml';
import { show } from '../../../options/check.js';
import { type ConfigWarning, InvalidConfig, LineNumbers, MAX_DEPTH, type ParsedConfig, TOO_DEEP } from './values.js';

/** A level of conditions is a map and a list, and a few more levels lie around and below them. */
const MAX_NESTING = MAX_DEPTH * 2 + 10;
const MAX_VALUES = 200_000;
const TOO_MANY = 'The config has more than 200,000 values or lines, counting each use of an alias.';

const JSON_STRING_OR_COMMENT = /"[^"\\\n]*(?:\\.[^"\\\n]*)*"?|\/\/.*|\/\*[\s\S]*?(?:\*\/|$)/g;

/** JSON goes through the YAML parser too, which knows the line of each value. Throws a `InvalidConfig`. */
export async function readYaml(text: string, json: boolean): Promise<ParsedConfig> {
  const counter = new LineCounter();
  const lineAt = (offset: number): number => counter.linePos(offset).line;
  const invalid = (message: string, offset: number): InvalidConfig => {
    const hint = message.includes('escape') ? '. Inside double quotes, write each backslash twice' : '';
    return new InvalidConfig(`This is not valid ${json ? 'JSON' : 'YAML'}: ${message}${hint}.`, lineAt(offset));
  };
  const documents = compose(await tokenize(json ? plainJson(text) : text, counter), json, invalid);
  const [root, extra] = documents.flatMap(({ contents }) =>
    isScalar(contents) && !contents.source ? [] : (contents ?? []),
  );
  if (!root) throw new InvalidConfig('The file is empty. For a firewall without rules, write {}.', 1);
  if (extra)
    throw new InvalidConfig('A second YAML document begins here. Keep the config in one.', lineAt(extra.range[0]));
  return toSource(root, lineAt);
}

function compose(tokens: CST.Token[], json: boolean, invalid: (message: string, offset: number) => InvalidConfig) {
  // The library's own check for repeated keys is quadratic.
  const composer = new Composer({ uniqueKeys: false, schema: json ? 'json' : 'core' });
  // It would also go on after an error, and a file of nothing but errors then takes many seconds.
  let first: InvalidConfig | undefined;
  const onError = (at: number | number[] | { offset: number }, _code: string, message: string): never => {
    first ??= invalid(message, typeof at === 'number' ? at : Array.isArray(at) ? (at[0] ?? 0) : at.offset);
    throw first;
  };
  Object.assign(composer, { onError });
  const documents = [...composer.compose(tokens)];
  const problem = documents.flatMap(({ errors, warnings }) => [...errors, ...warnings])[0];
  if (problem) throw invalid(problem.message, problem.pos[0]);
  return documents;
}

/** Without the comments that editors allow, and without the tabs that YAML does not. */
function plainJson(text: string): string {
  const blank = (found: string): string => (found.startsWith('"') ? found : found.replace(/.+/g, ' '));
  return text.replace(JSON_STRING_OR_COMMENT, blank).replace(/^[\t ]+/gm, ' ');
}

/** Stops at the limits before the recursive stage sees anything, and lets requests through meanwhile. */
async function tokenize(text: string, counter: LineCounter): Promise<CST.Token[]> {
  const parser = new Parser(counter.addNewLine);
  const tokens: CST.Token[] = [];
  let count = 0;
  counter.addNewLine(0);
  for (const lexeme of new Lexer().lex(text)) {
    tokens.push(...parser.next(lexeme));
    if (tokens.at(-1)?.type === 'error') break;
    if (parser.stack.length > MAX_NESTING) throw new InvalidConfig(TOO_DEEP, counter.lineStarts.length);
    if (++count > MAX_VALUES * 8) throw new InvalidConfig(TOO_MANY, counter.lineStarts.length);
    if (count % 5000 === 0) await setImmediate();
  }
  return [...tokens, ...parser.end()];
}

function toSource(root: ParsedNode, lineAt: (offset: number) => number): ParsedConfig {
  const lines = new LineNumbers();
  const anchors = new Map<string, { value: unknown; size: number }>();
  const warnings: ConfigWarning[] = [];
  let values = 0;

  const convert = (node: ParsedNode | null): unknown => {
    if (!node) return null;
    const line = lineAt(node.range[0]);
    const anchored = isAlias(node) ? anchors.get(node.source) : undefined;
    if (isAlias(node) && !anchored)
      throw new InvalidConfig(`No anchor comes before the alias ${show(node.source)}.`, line);
    const before = values;
    values += anchored?.size ?? 1;
    if (values > MAX_VALUES) throw new InvalidConfig(TOO_MANY, line);
    if (isAlias(node)) return anchored?.value;
    if (isScalar(node) && typeof node.value === 'number' && /^\d{1,3}\.\d{3}$/.test(node.source)) {
      warnings.push({ message: `${node.source} is read as ${node.value}. Write thousands without a dot.`, at: line });
    }
    const value = isMap(node) ? convertMap(node.items) : isSeq(node) ? convertList(node.items) : node.value;
    if (node.anchor) anchors.set(node.anchor, { value, size: values - before });
    return value;
  };

  const convertList = (items: ParsedNode[]): unknown[] => {
    const list = items.map(convert);
    for (const [index, item] of items.entries()) lines.note(list, index, lineAt(item.range[0]));
    return list;
  };

  const convertMap = (pairs: { key: ParsedNode; value: ParsedNode | null }[]): object => {
    const map: Record<string, unknown> = Object.create(null);
    let mergeLine = 0;
    for (const { key, value } of pairs) {
      const line = lineAt(key.range[0]);
      if (!isScalar(key))
        throw new InvalidConfig('A key must be plain text. Put a pattern with [ ] or { } in quotes.', line);
      const name = typeof key.value === 'symbol' ? '<<' : String(key.value);
      if (name in map) throw new InvalidConfig(`The key ${show(name)} is given twice.`, line);
      if (name === '<<') mergeLine = line;
      map[name] = convert(value);
      lines.note(map, name, line);
    }
    for (const merged of '<<' in map ? [map['<<']].flat() : []) {
      if (typeof merged !== 'object' || merged === null)
        throw new InvalidConfig('Only keys can be merged with "<<".', mergeLine);
      for (const [name, value] of Object.entries(merged)) if (!(name in map)) map[name] = value;
    }
    delete map['<<'];
    return map;
  };

  return lines.source(convert(root), lineAt(root.range[0]), warnings);
}

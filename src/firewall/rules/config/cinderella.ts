import { SaxesParser } from 'saxes';
import { show, suggest } from '../../../options/check.js';
import { type ConfigWarning, InvalidConfig, LineNumbers, MAX_DEPTH, type ParsedConfig, TOO_DEEP } from './values.js';

const GROUPS: Readonly<Record<string, string>> = { and: 'all', or: 'any', not: 'not' };
const NAMED = ['header', 'param', 'attribute'];
const CONDITIONS = ['ip', 'requestPath', 'userAgent', 'hostName', 'session', ...NAMED, ...Object.keys(GROUPS)];
const MAX_MINUTES = 36_500 * 24 * 60;

/** Translates a rule file of the Java filter Cinderella into this package's config. Throws a `InvalidConfig`. */
export function readCinderella(text: string, challenge: boolean): ParsedConfig {
  const root = parseXml(text);
  if (root.name !== 'cinderellaXmlConfig') {
    throw new InvalidConfig(`The root element must be <cinderellaXmlConfig>, but is ${show(root.name)}.`, root.line);
  }
  expectShape(root, ['blacklistMinutes', 'whitelistMinutes', 'noResponseThreshould'], ['whitelist', 'rules']);
  const lines = new LineNumbers();
  const listOf = (elements: Element[], read: (element: Element) => object): object[] => {
    const list = elements.map(read);
    for (const [index, { line }] of elements.entries()) lines.note(list, index, line);
    return list;
  };
  const section = (name: string, children: string[]): Element[] =>
    root.children.flatMap((one) => (one.name === name ? expectShape(one, [], children).children : []));

  const condition = (element: Element): object => {
    const group = GROUPS[element.name];
    return group ? { [group]: listOf(expectShape(element, [], CONDITIONS).children, condition) } : leaf(element);
  };
  const warnings: ConfigWarning[] = [];
  const duration = (element: Element, attribute: string, effectOfZero: string): string => {
    const minutes = integer(element, attribute, 0, MAX_MINUTES);
    if (minutes === 0) warnings.push({ message: `"${attribute}" is 0, so ${effectOfZero}.`, at: element.line });
    return minutes === 0 ? '1ms' : `${minutes}m`;
  };
  const banFor = duration(root, 'blacklistMinutes', 'a ban ends at once');
  const passFor = duration(root, 'whitelistMinutes', 'a solved challenge would let nobody in, and none is offered');
  const rule = (element: Element): object => {
    expectShape(element, ['id', 'identifierType', 'requests', 'minutes'], CONDITIONS);
    return {
      id: required(element, 'id'),
      by: choice(element, 'identifierType', ['IP', 'SESSION']).toLowerCase(),
      when: { all: listOf(element.children, condition) },
      limit: integer(element, 'requests', 0),
      within: duration(element, 'minutes', 'each request is counted by itself'),
      banFor,
      challenge: challenge && passFor !== '1ms',
    };
  };
  const config = {
    allow: listOf(section('whitelist', CONDITIONS), condition),
    rules: listOf(section('rules', ['rule']), rule),
    passFor,
    silentAfter: root.attributes.has('noResponseThreshould') ? integer(root, 'noResponseThreshould', 0) : 0,
  };
  return lines.source(config, root.line, warnings);
}

function leaf(element: Element): object {
  const { name, text, line } = element;
  if (name === 'session') return { session: flag(expectShape(element, ['session'], []), 'session') };
  expectShape(element, NAMED.includes(name) ? ['name'] : name === 'hostName' ? ['ignoreForwardDnsLookup'] : []);
  if (text === '') throw new InvalidConfig(`<${name}> must not be empty.`, line);
  if (NAMED.includes(name)) return { [name]: { [required(element, 'name')]: text } };
  if (name !== 'hostName') return { [name === 'requestPath' ? 'path' : name]: text };
  const unconfirmed = element.attributes.has('ignoreForwardDnsLookup') && flag(element, 'ignoreForwardDnsLookup');
  return { hostname: { pattern: text, confirm: !unconfirmed } };
}

/** Without `children`, the element holds text instead. */
function expectShape(element: Element, attributes: string[], children?: string[]): Element {
  const hint = (word: string, known: string[]): string => (known.length > 0 ? suggest(word, known) : 'Remove it.');
  const { name, line } = element;
  for (const key of element.attributes.keys()) {
    if (attributes.includes(key)) continue;
    throw new InvalidConfig(`<${name}> cannot have the attribute ${show(key)}. ${hint(key, attributes)}`, line);
  }
  const stray = element.children.find((child) => !children?.includes(child.name));
  if (stray)
    throw new InvalidConfig(
      `<${name}> cannot hold ${show(stray.name)}. ${hint(stray.name, children ?? [])}`,
      stray.line,
    );
  if (children && element.text.trim())
    throw new InvalidConfig(`<${name}> cannot hold the text ${show(element.text.trim())}.`, line);
  return element;
}

function required({ name, attributes, line }: Element, attribute: string): string {
  const value = attributes.get(attribute)?.trim();
  if (value) return value;
  throw new InvalidConfig(`<${name}> needs the attribute "${attribute}".`, line);
}

function integer(element: Element, attribute: string, least: number, most = Number.MAX_SAFE_INTEGER): number {
  const text = required(element, attribute);
  if (/^\+?\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw new InvalidConfig(
    `"${attribute}" must be a whole number from ${least} to ${most}, but is ${show(text)}.`,
    element.line,
  );
}

function choice(element: Element, attribute: string, choices: string[]): string {
  const text = required(element, attribute);
  const found = choices.find((one) => one.toLowerCase() === text.toLowerCase());
  if (found) return found;
  throw new InvalidConfig(`"${attribute}" must be ${choices.join(' or ')}, but is ${show(text)}.`, element.line);
}

function flag(element: Element, attribute: string): boolean {
  return ['true', '1'].includes(choice(element, attribute, ['true', 'false', '1', '0']));
}

/** Names are without their namespace. */
type Element = {
  name: string;
  attributes: Map<string, string>;
  children: Element[];
  text: string;
  line: number;
};

const MAX_ELEMENTS = 200_000;

/** Throws a `InvalidConfig`. */
function parseXml(text: string): Element {
  const parser = new SaxesParser();
  const top: Element = { name: '', attributes: new Map(), children: [], text: '', line: 1 };
  const open = [top];
  const current = (): Element => open.at(-1) as Element;
  // Blank lines in front of the declaration are not valid XML, but they are harmless.
  const body = text.trimStart();
  const skipped = text.slice(0, text.length - body.length).split('\n').length - 1;
  const line = (): number => parser.line + skipped;
  let count = 0;

  parser.on('error', (error) => {
    throw new InvalidConfig(`This is not valid XML: ${error.message.replace(/^\d+:\d+: /, '')}`, line());
  });
  parser.on('doctype', () => {
    throw new InvalidConfig('DTDs and entities are not supported. Remove the DOCTYPE.', line());
  });
  parser.on('opentagstart', ({ name }) => {
    if (open.length > MAX_DEPTH + 3) throw new InvalidConfig(TOO_DEEP, line());
    if (++count > MAX_ELEMENTS) throw new InvalidConfig('The config has more than 200,000 elements.', line());
    // The parser has read the character after the name, which may have been a line break.
    const begins = line() - Number(parser.column === 0);
    const element = { name: name.replace(/^.*:/, ''), attributes: new Map(), children: [], text: '', line: begins };
    current().children.push(element);
    open.push(element);
  });
  parser.on('attribute', ({ name, value }) => {
    if (name !== 'xmlns' && !name.includes(':')) current().attributes.set(name, value);
  });
  parser.on('closetag', () => open.pop());
  for (const event of ['text', 'cdata'] as const) {
    parser.on(event, (part) => {
      current().text += part;
    });
  }
  parser.write(body).close();
  return top.children[0] as Element;
}

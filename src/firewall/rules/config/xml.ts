import { SaxesParser } from 'saxes';
import { InvalidConfig, MAX_DEPTH, TOO_DEEP } from './error.js';

/** Names are without their namespace. */
export type Element = {
  name: string;
  attributes: Map<string, string>;
  children: Element[];
  text: string;
  line: number;
};

const MAX_ELEMENTS = 200_000;

/** Throws a `InvalidConfig`. */
export function parseXml(text: string): Element {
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

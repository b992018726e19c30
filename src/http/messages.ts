import Negotiator from 'negotiator';
import { badOption, show, suggest } from '../options/check.js';
import { roundedParts } from '../options/duration.js';
import { BUILT_IN_VIEWS } from './built-in-views.js';
import { type Exchange, headerOf } from './exchange.js';

type Catalogue = Readonly<Record<string, string>>;

/** `req` is the host's own request. */
export interface LanguageOptions {
  locale?: string | ((req: never) => string | undefined) | undefined;
  messages?: Readonly<Record<string, Catalogue>> | undefined;
}

const RIGHT_TO_LEFT = ['Adlm', 'Arab', 'Hebr', 'Nkoo', 'Rohg', 'Syrc', 'Thaa'];
const PLURAL_FORM = /\.(zero|one|two|few|many)$/;

/** What a visitor reads, in one language. Templates get it as `$texts`. */
export class Texts {
  readonly dir: 'ltr' | 'rtl';

  /** `catalogues` has the most specific first, and English last. */
  constructor(
    readonly locale: string,
    private readonly catalogues: readonly Catalogue[],
  ) {
    this.dir = RIGHT_TO_LEFT.includes(new Intl.Locale(locale).maximize().script ?? '') ? 'rtl' : 'ltr';
  }

  /** The message with `{name}` filled in. `count` also chooses among its plural forms. */
  text(key: string, values: Record<string, unknown> = {}): string {
    return this.#fill(this.#message(key, values).replaceAll('**', ''), values, (text) => text);
  }

  /** The same as HTML, where `**` marks what is bold. Neither a message nor a value can hold markup. */
  html(key: string, values: Record<string, unknown> = {}): string {
    const message = escapeHtml(this.#message(key, values)).replace(/\*\*(.+?)\*\*/g, '<strong>$1</strong>');
    // A name may run the other way than the sentence around it.
    const write = (text: string, name: string): string =>
      name === 'wait' ? escapeHtml(text) : `<bdi>${escapeHtml(text)}</bdi>`;
    return this.#fill(message, values, write);
  }

  /** Such as "1 hour 30 minutes". */
  wait(milliseconds: number): string {
    const parts = roundedParts(milliseconds).map(([unit, count]) =>
      count.toLocaleString(this.locale, { style: 'unit', unit, unitDisplay: 'long' }),
    );
    return new Intl.ListFormat(this.locale, { type: 'unit', style: 'narrow' }).format(parts);
  }

  #message(key: string, { count }: Record<string, unknown>): string {
    const form = typeof count === 'number' ? new Intl.PluralRules(this.locale).select(count) : 'other';
    for (const catalogue of this.catalogues) {
      const message = catalogue[`${key}.${form}`] ?? catalogue[`${key}.other`] ?? catalogue[key];
      if (typeof message === 'string') return message;
    }
    throw new Error(`There is no message ${show(key)}.`);
  }

  #fill(message: string, values: Record<string, unknown>, write: (text: string, name: string) => string): string {
    return message.replace(/\{(\w+)\}/g, (whole, name: string) => {
      const value = values[name];
      if (typeof value === 'number') return value.toLocaleString(this.locale);
      return typeof value === 'string' ? write(value, name) : whole;
    });
  }
}

/** The catalogues in views/messages and the application's own, and the choice among them for each request. */
export class Languages {
  readonly #own = new Map<string, Catalogue>();
  readonly #texts = new Map<string, Texts>();
  readonly #locale: NonNullable<LanguageOptions['locale']>;

  /** `owner` begins error messages, as in `lockoutPages`. */
  constructor(owner: string, { locale = 'en', messages = {} }: LanguageOptions = {}) {
    if (!isMap(messages)) throw badOption(`${owner}: messages`, `an object such as { en: { key: 'Text' } }`, messages);
    for (const [tag, catalogue] of Object.entries(messages)) {
      const known = canonical(tag);
      if (!known) throw badOption(`${owner}: each key of messages`, 'a language tag, such as "nl" or "pt-BR"', tag);
      this.#own.set(known, checkCatalogue(`${owner}: messages.${tag}`, catalogue));
    }
    if (typeof locale !== 'function' && locale !== 'auto' && !this.#match(locale)) {
      const expected = '"auto", a function, one of en, de, es, fr, ja, pt and zh, or a language in "messages"';
      throw badOption(`${owner}: locale`, expected, locale);
    }
    this.#locale = locale;
  }

  /** English, where the request's language has no catalogue. */
  of(exchange: Exchange): Texts {
    for (const tag of this.#wanted(exchange)) {
      const texts = this.#match(tag);
      if (texts) return texts;
    }
    return this.#match('en') as Texts;
  }

  #wanted(exchange: Exchange): unknown[] {
    const locale = this.#locale;
    if (typeof locale === 'function') return [locale(exchange.req as never)];
    if (locale !== 'auto') return [locale];
    const accepted = headerOf(exchange, 'accept-language')?.slice(0, 200) ?? '';
    return new Negotiator({ headers: { 'accept-language': accepted } }).languages();
  }

  /** `de-AT` is served by its own catalogue, then by that of `de`, and then by English. */
  #match(wanted: unknown): Texts | undefined {
    const parts = canonical(wanted)?.split('-') ?? [];
    const wider = parts.map((_, index) => parts.slice(0, parts.length - index).join('-'));
    const tags = wider.filter((tag) => this.#own.has(tag) || BUILT_IN_VIEWS.has(`messages/${tag}.json`));
    const [locale] = tags;
    if (locale === undefined) return undefined;
    if (!this.#texts.has(locale)) {
      const catalogues = [...tags, 'en'].flatMap((tag) => [this.#own.get(tag) ?? {}, builtIn(tag)]);
      this.#texts.set(locale, new Texts(locale, catalogues));
    }
    return this.#texts.get(locale);
  }
}

function builtIn(tag: string): Catalogue {
  return JSON.parse(BUILT_IN_VIEWS.get(`messages/${tag}.json`) ?? '{}');
}

function canonical(tag: unknown): string | undefined {
  try {
    return typeof tag === 'string' ? Intl.getCanonicalLocales(tag.replaceAll('_', '-'))[0] : undefined;
  } catch {
    return undefined;
  }
}

/** A key that begins with `app.` is the application's, for templates of its own. */
function checkCatalogue(name: string, catalogue: Catalogue): Catalogue {
  if (!isMap(catalogue)) throw badOption(name, 'an object of texts', catalogue);
  const known = Object.keys(builtIn('en'));
  for (const [key, text] of Object.entries(catalogue)) {
    if (typeof text !== 'string') throw badOption(`${name}["${key}"]`, 'text', text);
    if (key.startsWith('app.') || known.includes(key.replace(PLURAL_FORM, '.other'))) continue;
    throw new TypeError(`${name}: there is no message ${show(key)}. ${suggest(key, known)}`);
  }
  return { ...catalogue };
}

function isMap(value: unknown): boolean {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

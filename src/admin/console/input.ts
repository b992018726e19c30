import { badInput } from '../../errors.js';
import { show, suggest } from '../../options/check.js';
import type { Paging } from '../../options/paging.js';
import type { Change } from '../operations/services.js';

const MOST_NAMES = 1000;

/** The input of one request, whether it came as a query, a form or JSON. A bad value throws `BAD_INPUT`. */
export class RequestInput {
  readonly entries: readonly (readonly [string, unknown])[];

  constructor(entries: Iterable<readonly [string, unknown]>) {
    this.entries = [...entries];
  }

  /** The query is read here, since the application's query parser may be off, or may build objects. */
  static ofQuery(url = ''): RequestInput {
    return new RequestInput(new URLSearchParams(/\?.*/s.exec(url)?.[0]));
  }

  /** A misspelt "for" would ban for good. */
  only(known: readonly string[]): this {
    const [stray] = this.entries.find(([name]) => !known.includes(name)) ?? [];
    if (stray === undefined) return this;
    throw badInput(`Unknown field ${show(stray)}. ${known.length > 0 ? suggest(stray, known) : 'This takes none.'}`);
  }

  /** May be empty, as a name can be. */
  required(name: string): string {
    return asText(name, this.#one(name));
  }

  /** A field that is left blank counts as left out. */
  optional(name: string): string | undefined {
    const value = this.#one(name) ?? '';
    return asText(name, value) || undefined;
  }

  bytes(name: string): Uint8Array | undefined {
    const value = this.#one(name);
    return value instanceof Uint8Array && value.length > 0 ? value : undefined;
  }

  flag(name: string): boolean | undefined {
    const value = this.#one(name) ?? '';
    if (value === '') return undefined;
    if (value === true || value === 'true') return true;
    if (value === false || value === 'false') return false;
    throw badInput(`"${name}" must be true or false, but is ${show(value)}.`);
  }

  /** One name or several. */
  names(): string[] {
    const names = this.#all('name').flat();
    if (names.length === 0) throw badInput('Choose at least one account: "name" is missing.');
    if (names.length > MOST_NAMES) throw badInput(`One request takes at most ${MOST_NAMES} names.`);
    return names.map((name) => asText('name', name));
  }

  paging(): Paging {
    const limit = this.optional('limit');
    if (limit && !/^\d+$/.test(limit)) throw badInput(`"limit" must be a whole number, but is ${show(limit)}.`);
    return { cursor: this.optional('cursor'), limit: limit ? Number(limit) : undefined };
  }

  change({ by, caller }: Pick<Change, 'by' | 'caller'>): Change {
    const length = this.#one('for');
    const duration = typeof length === 'number' ? length : this.optional('for');
    return { by, caller, reason: this.optional('reason'), for: duration, confirm: this.flag('confirm') };
  }

  #all(name: string): unknown[] {
    return this.entries.filter(([key]) => key === name).map(([, value]) => value);
  }

  #one(name: string): unknown {
    const values = this.#all(name);
    if (values.length > 1) throw badInput(`"${name}" is given more than once.`);
    return values[0];
  }
}

function asText(name: string, value: unknown): string {
  if (typeof value === 'string') return value;
  throw badInput(value === undefined ? `"${name}" is missing.` : `"${name}" must be text, but is ${show(value)}.`);
}

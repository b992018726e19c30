import type { Change } from '../../admin/operations/services.js';
import { badInput, LockoutError } from '../../errors.js';
import { hasJsonBody, readFields, readJson } from '../../http/body.js';
import { type Exchange, headerOf } from '../../http/exchange.js';
import { show, suggest } from '../../options/check.js';
import type { Paging } from '../../options/paging.js';

const MOST_NAMES = 1000;
/** Room for an import of a million addresses. Only an administrator's requests get this far. */
const MAX_BODY_BYTES = 50 * 1024 * 1024;

/** The input of one request, whether it came as a query, a form or JSON. A bad value throws `BAD_INPUT`. */
export class RequestInput {
  readonly entries: readonly (readonly [string, unknown])[];

  constructor(entries: Iterable<readonly [string, unknown]>) {
    this.entries = [...entries];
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

  /** A column's name, or its number. */
  column(): string | number | undefined {
    const value = this.#one('column');
    return typeof value === 'number' ? value : this.optional('column')?.trim() || undefined;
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

  change({ by, caller }: Pick<Change, 'by' | 'caller'>, byForm = false): Change {
    const length = this.#one('for');
    const duration = typeof length === 'number' ? length : this.optional('for');
    return { by, caller, byForm, reason: this.optional('reason'), for: duration, confirm: this.flag('confirm') };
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

/**
 * Throws unless a change is known to come from the console's own origin, or from a program. A sibling subdomain
 * is another origin. A request that names no origin may be an old browser's, so it passes only as JSON, which no
 * page can send to another origin unannounced.
 */
export function refuseCrossSite(exchange: Exchange, isJson: boolean): void {
  const site = headerOf(exchange, 'sec-fetch-site');
  const origin = headerOf(exchange, 'origin');
  const own = site ? site === 'same-origin' : origin ? origin === exchange.origin : isJson;
  if (own) return;
  throw new LockoutError(
    'This change was refused, as it is not known to come from the console. Use its own forms in a current ' +
      'browser, or send application/json to the API. A proxy must pass on the Host header and the protocol.',
    'CROSS_SITE',
    403,
  );
}

export async function readJsonInput(exchange: Exchange): Promise<RequestInput> {
  if (!hasJsonBody(exchange)) throw new LockoutError('Send the change as application/json.', 'BAD_INPUT', 415);
  await checkBodyIsThere(exchange);
  return new RequestInput(Object.entries(await readJson(exchange, MAX_BODY_BYTES)));
}

export async function readFormInput(exchange: Exchange): Promise<RequestInput> {
  await checkBodyIsThere(exchange);
  const fields = await readFields(exchange, MAX_BODY_BYTES);
  return pageInput(fields.flatMap(([name, values]) => [values].flat().map((one): [string, unknown] => [name, one])));
}

/** A browser rewrites line breaks and NUL in a field, so the pages carry names as a query string in `exact`. */
export function pageInput(fields: Iterable<[string, unknown]>): RequestInput {
  const unpack = (field: [string, unknown]): [string, unknown][] =>
    field[0] === 'exact' ? [...new URLSearchParams(asText('exact', field[1]))] : [field];
  return new RequestInput([...fields].flatMap(unpack));
}

async function checkBodyIsThere(exchange: Exchange): Promise<void> {
  if ((await exchange.readBody(MAX_BODY_BYTES)) !== undefined) return;
  throw new TypeError('createAdmin: the body was read, but is not in req.body. Mount the console before the parser.');
}

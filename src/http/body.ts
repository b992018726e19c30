import { badInput, LockoutError } from '../errors.js';
import { type Exchange, headerOf } from './exchange.js';

export function hasJsonBody(exchange: Exchange): boolean {
  return /^application\/json\s*(;|$)/i.test(headerOf(exchange, 'content-type') ?? '');
}

/** The fields of a posted form, whether or not a body parser came first. An uploaded file is its bytes. */
export async function readFields(exchange: Exchange, maxBytes: number): Promise<[string, unknown][]> {
  const body = await exchange.readBody(maxBytes);
  if (!isRaw(body)) return Object.entries(body ?? {});
  const type = headerOf(exchange, 'content-type') ?? '';
  return /^multipart\//i.test(type) ? readParts(body, type) : [...new URLSearchParams(body.toString())];
}

/** Only those that are text. A parser's own limit may be higher, so each is held to `maxBytes` again. */
export async function readForm(exchange: Exchange, maxBytes: number): Promise<URLSearchParams> {
  return textsIn(await readFields(exchange, maxBytes), maxBytes);
}

/** The same of a form or of JSON. */
export async function readTexts(exchange: Exchange, maxBytes: number): Promise<URLSearchParams> {
  if (!hasJsonBody(exchange)) return readForm(exchange, maxBytes);
  return textsIn(Object.entries(await readJson(exchange, maxBytes)), maxBytes);
}

export async function readJson(exchange: Exchange, maxBytes: number): Promise<Record<string, unknown>> {
  let body = await exchange.readBody(maxBytes);
  try {
    if (isRaw(body)) body = JSON.parse(body.toString().replace(/^\uFEFF/, ''));
  } catch (error) {
    // The parser's own message may quote the body, password and all.
    throw badInput(`The body is not valid JSON${/ at position \d+/.exec((error as Error).message)?.[0] ?? ''}.`);
  }
  if (typeof body !== 'object' || body === null || Array.isArray(body)) throw badInput('Send a JSON object.');
  return body as Record<string, unknown>;
}

export function tooLarge(maxBytes: number): LockoutError {
  const limit = maxBytes < 2 ** 20 ? `${maxBytes / 2 ** 10} kB` : `${maxBytes / 2 ** 20} MB`;
  return new LockoutError(`The request is too large. Send at most ${limit} at a time.`, 'BAD_INPUT', 413);
}

export function cutShort(): LockoutError {
  return badInput('The request did not arrive in full. Try again.');
}

export function crossSite(): LockoutError {
  return new LockoutError('That form came from another site, so nothing was done.', 'CROSS_SITE', 403);
}

function textsIn(fields: [string, unknown][], maxBytes: number): URLSearchParams {
  const texts = fields.filter((field): field is [string, string] => typeof field[1] === 'string');
  if (texts.some(([, value]) => value.length > maxBytes)) throw tooLarge(maxBytes);
  return new URLSearchParams(texts);
}

function isRaw(body: unknown): body is string | Buffer {
  return typeof body === 'string' || Buffer.isBuffer(body);
}

async function readParts(body: string | Buffer, type: string): Promise<[string, unknown][]> {
  const form = await new Response(body as string, { headers: { 'Content-Type': type } }).formData().catch(() => {
    throw badInput('The upload could not be read. Try again.');
  });
  return Promise.all(
    [...form].map(async ([name, value]) => [
      name,
      typeof value === 'string' ? value : Buffer.from(await value.arrayBuffer()),
    ]),
  );
}

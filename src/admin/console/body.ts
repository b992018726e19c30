import type { IncomingMessage } from 'node:http';
import { finished } from 'node:stream/promises';
import { badInput, LockoutError } from '../../errors.js';
import { isRaw, readBody } from '../../http/body.js';
import { RequestInput } from './input.js';

/** Room for an import of a million addresses. Only an administrator's requests get this far. */
const MAX_BODY_BYTES = 50 * 1024 * 1024;

export function isJson(req: IncomingMessage): boolean {
  return /^application\/json\s*(;|$)/i.test(req.headers['content-type'] ?? '');
}

export async function readJson(req: IncomingMessage): Promise<RequestInput> {
  if (!isJson(req)) throw new LockoutError('Send the change as application/json.', 'BAD_INPUT', 415);
  let body = await bodyOf(req);
  try {
    if (isRaw(body)) body = JSON.parse(body.toString().replace(/^\uFEFF/, ''));
  } catch (error) {
    throw badInput(`The body is not valid JSON: ${(error as Error).message}`);
  }
  if (typeof body !== 'object' || body === null || Array.isArray(body)) throw badInput('Send a JSON object.');
  return new RequestInput(Object.entries(body));
}

export async function readForm(req: IncomingMessage): Promise<RequestInput> {
  const body = await bodyOf(req);
  const type = req.headers['content-type'] ?? '';
  let entries: Iterable<[string, unknown]>;
  if (!isRaw(body)) entries = Object.entries(body ?? {}).flatMap(repeated);
  else if (/^multipart\//i.test(type)) entries = await readParts(body, type);
  else entries = new URLSearchParams(body.toString());
  // A browser rewrites line breaks and NUL in a field, so the pages carry names as a query string in `exact`.
  const unpack = (entry: [string, unknown]): [string, unknown][] =>
    entry[0] === 'exact' ? [...new URLSearchParams(new RequestInput([entry]).required('exact'))] : [entry];
  return new RequestInput([...entries].flatMap(unpack));
}

function repeated([name, values]: [string, unknown]): [string, unknown][] {
  return [values].flat().map((value) => [name, value]);
}

async function bodyOf(req: IncomingMessage): Promise<unknown> {
  const body = await readBody(req, MAX_BODY_BYTES).catch(async (error) => {
    // A browser that is still sending would not show the answer.
    await finished(req).catch(() => {});
    throw error;
  });
  if (body !== undefined) return body;
  throw new TypeError('createAdmin: the body was read, but is not in req.body. Mount the console before the parser.');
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

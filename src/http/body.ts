import type { IncomingMessage } from 'node:http';
import { finished } from 'node:stream';
import { badInput, LockoutError } from '../errors.js';

type Request = IncomingMessage & { body?: unknown };

/**
 * What the application's body parser made of the body or, if none has read it, its bytes. Rejects with `BAD_INPUT` if
 * it is cut short, or as soon as it passes `maxBytes`. The rest is then read and thrown away.
 */
export function readBody(req: Request, maxBytes: number): Promise<unknown> {
  // Express 4's parsers set `body` to {} even for a type that they leave unread, so ask the stream.
  if (req.readableEnded) return Promise.resolve(req.body);
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let bytesLeft = Number(req.headers['content-length']) > maxBytes ? -1 : maxBytes;
    if (bytesLeft < 0) reject(tooLarge(maxBytes));
    req.on('data', (chunk: Buffer | string) => {
      if (bytesLeft < 0) return;
      bytesLeft -= chunk.length;
      if (bytesLeft < 0) reject(tooLarge(maxBytes));
      else chunks.push(Buffer.from(chunk));
    });
    finished(req.resume(), (error) => {
      if (error) reject(badInput('The request did not arrive in full. Try again.'));
      else if (bytesLeft >= 0) resolve(Buffer.concat(chunks));
    });
  });
}

/** The text fields of a posted form, whether or not a body parser came first. */
export async function readForm(req: Request, maxBytes: number): Promise<URLSearchParams> {
  const body = await readBody(req, maxBytes);
  const fields = isRaw(body)
    ? [...new URLSearchParams(body.toString())]
    : Object.entries(body ?? {}).filter((field): field is [string, string] => typeof field[1] === 'string');
  if (fields.some(([, value]) => value.length > maxBytes)) throw tooLarge(maxBytes);
  return new URLSearchParams(fields);
}

export function isRaw(body: unknown): body is string | Buffer {
  return typeof body === 'string' || Buffer.isBuffer(body);
}

function tooLarge(maxBytes: number): LockoutError {
  const limit = maxBytes < 2 ** 20 ? `${maxBytes / 2 ** 10} kB` : `${maxBytes / 2 ** 20} MB`;
  return new LockoutError(`The request is too large. Send at most ${limit} at a time.`, 'BAD_INPUT', 413);
}

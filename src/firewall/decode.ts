const CHUNK = 128 * 1024;

export const NOT_UNICODE = 'This line has bytes that are not valid UTF-8. Save the file as UTF-8.';

/**
 * The text of a file as people save it: UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, with any line
 * ends. Bytes that are not valid become U+FFFD, so that a reader can pass over them in a comment.
 */
export function decodeText(input: string | Uint8Array, declared?: string): string {
  return [...decodeInChunks(input, declared)].join('');
}

/** The same in pieces, so that a large file is never in the heap whole. */
export function* decodeInChunks(input: string | Uint8Array, declared = 'utf-8'): Generator<string> {
  const decode =
    typeof input === 'string' ? (start: number) => input.slice(start, start + CHUNK) : decoderOf(input, declared);
  let held = '';
  for (let start = 0; start < input.length; start += CHUNK) {
    const text = start === 0 ? decode(0).replace(/^\uFEFF+/, '') : held + decode(start);
    // The line feed of a carriage return may be in the next chunk.
    held = start + CHUNK < input.length ? (/\r+$/.exec(text.slice(-4))?.[0] ?? '') : '';
    yield text
      .slice(0, text.length - held.length)
      .replace(/\r+\n?/g, (ends) => (ends.endsWith('\n') ? '\n' : '\n'.repeat(ends.length)));
  }
}

/** Gives a function that decodes the chunk at `start`. Call it for each chunk in order. */
function decoderOf(bytes: Uint8Array, declared: string): (start: number) => string {
  const chunkAt = (start: number): Uint8Array => bytes.subarray(start, start + CHUNK);
  const [a, b, c, d] = bytes;
  if (bytes.length % 4 === 0 && ((c === 0 && d === 0) || (a === 0 && b === 0))) {
    return (start) => decodeUtf32(chunkAt(start), d === 0);
  }
  let encoding = a === 0xef && b === 0xbb ? 'utf-8' : declared;
  // Without a mark, UTF-16 shows in the zero half of the first character.
  if ((a === 0xff && b === 0xfe) || b === 0) encoding = 'utf-16le';
  else if ((a === 0xfe && b === 0xff) || a === 0) encoding = 'utf-16be';
  const decoder = new TextDecoder(encoding);
  return (start) => decoder.decode(chunkAt(start), { stream: start + CHUNK < bytes.length });
}

function decodeUtf32(bytes: Uint8Array, littleEndian: boolean): string {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  return Array.from({ length: bytes.length / 4 }, (_, index) => {
    const point = view.getUint32(index * 4, littleEndian);
    return String.fromCodePoint(point > 0x10ffff ? 0xfffd : point);
  }).join('');
}

import type { StoreEntry } from '../contract.js';

// An entry is kept as one flat string, since an object around it would double the heap that a name takes:
// six bytes of expiry, the value, and a NUL and the label if there is one.

const EXPIRY_BYTES = 6;
const NEVER = 2 ** 48 - 1;
const HALF = 2 ** 24;

export function pack({ value, expiresAt, label }: StoreEntry): string {
  const time = Math.min(Math.max(Math.ceil(expiresAt), 0), NEVER);
  const high = Math.floor(time / HALF);
  const low = time - high * HALF;
  const head = String.fromCharCode(high >> 16, (high >> 8) & 255, high & 255, low >> 16, (low >> 8) & 255, low & 255);
  // `+` would keep the parts and a node that points to them.
  return (label === undefined ? [head, value] : [head, value, '\0', label]).join('');
}

export function expiryOf(packed: string): number {
  let time = 0;
  for (let index = 0; index < EXPIRY_BYTES; index++) time = time * 256 + packed.charCodeAt(index);
  return time === NEVER ? Infinity : time;
}

export function valueIn(packed: string): string {
  const end = packed.indexOf('\0', EXPIRY_BYTES);
  return end < 0 ? packed.slice(EXPIRY_BYTES) : packed.slice(EXPIRY_BYTES, end);
}

export function labelIn(packed: string): string | undefined {
  const end = packed.indexOf('\0', EXPIRY_BYTES);
  return end < 0 ? undefined : packed.slice(end + 1);
}

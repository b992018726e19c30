import { IPv4, IPv6 } from 'ipaddr.js';
import { parseAddress } from './key.js';

/**
 * An address in a form that is a cheap Map key: IPv4 as a signed 32-bit integer, IPv6 as 32 hexadecimal digits.
 * V8 hashes a bigint by its low 64 bits alone, which whole networks have in common.
 */
export type Ip = number | string;

/** Reads every spelling that `parseAddress` does. */
export function parseIp(text: string): Ip | undefined {
  const plain = dottedQuad(text, text.startsWith('::ffff:') ? 7 : 0) ?? plainIpv6(text);
  if (plain !== undefined) return plain;
  const address = parseAddress(text);
  if (address instanceof IPv4) return address.octets.reduce((value, octet) => (value << 8) | octet);
  return address?.parts.map((part) => part.toString(16).padStart(4, '0')).join('');
}

export function formatIp(ip: Ip): string {
  if (typeof ip === 'number') return `${ip >>> 24}.${(ip >>> 16) & 255}.${(ip >>> 8) & 255}.${ip & 255}`;
  const parts = Array.from({ length: 8 }, (_, index) => Number.parseInt(ip.slice(index * 4, index * 4 + 4), 16));
  return new IPv6(parts).toRFC5952String();
}

export function bitsOf(ip: Ip): 32 | 128 {
  return typeof ip === 'number' ? 32 : 128;
}

export function toBigInt(ip: Ip): bigint {
  return typeof ip === 'number' ? BigInt(ip >>> 0) : BigInt(`0x${ip}`);
}

export function fromBigInt(value: bigint, bits: 32 | 128): Ip {
  return bits === 32 ? Number(value) | 0 : value.toString(16).padStart(32, '0');
}

/** The first `prefix` bits. For IPv6, without the zero digits that follow them. */
export function networkOf(ip: Ip, prefix: number): Ip {
  if (typeof ip === 'number') return prefix === 0 ? 0 : ip & (-1 << (32 - prefix));
  const digits = prefix >> 2;
  if (prefix % 4 === 0) return ip.slice(0, digits);
  return ip.slice(0, digits) + (Number.parseInt(ip.charAt(digits), 16) & (0xf0 >> (prefix % 4))).toString(16);
}

/** The usual spelling, several times faster than the library reads it. What begins with `::` may be mapped IPv4. */
function plainIpv6(text: string): string | undefined {
  if (!/^[1-9a-f][\da-f]{0,3}(::?[\da-f]{1,4}){0,7}(::)?$/.test(text)) return undefined;
  const [head = '', tail, more] = text
    .split('::')
    .map((half) => (half ? half.split(':') : []).map((part) => part.padStart(4, '0')).join(''));
  if (tail === undefined) return head.length === 32 ? head : undefined;
  return more === undefined && head.length + tail.length < 32 ? head + tail.padStart(32 - head.length, '0') : undefined;
}

function dottedQuad(text: string, start: number): number | undefined {
  let value = 0;
  let octet = -1;
  let dots = 0;
  for (let index = start; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (code === 46 && octet >= 0 && dots < 3) {
      value = (value << 8) | octet;
      octet = -1;
      dots++;
    } else if (code >= 48 && code <= 57 && octet !== 0) {
      octet = Math.max(octet, 0) * 10 + code - 48;
      if (octet > 255) return undefined;
    } else return undefined;
  }
  return dots === 3 && octet >= 0 ? (value << 8) | octet : undefined;
}

import { badInput } from '../errors.js';
import { show } from '../options/check.js';
import { bitsOf, formatIp, fromBigInt, type Ip, networkOf, parseIp, toBigInt } from './ip.js';

/** A CIDR block. `first` has no bits set past the prefix. */
export type Block = { first: Ip; prefix: number };

/** The block of this length that holds `ip`; by default the address alone. */
export function blockOf(ip: Ip, prefix: number = bitsOf(ip)): Block {
  const network = networkOf(ip, prefix);
  return { first: typeof network === 'string' ? network.padEnd(32, '0') : network, prefix };
}

/** One spelling for each block. A single address has no prefix, as in `addressKey`. */
export function formatBlock({ first, prefix }: Block): string {
  return prefix === bitsOf(first) ? formatIp(first) : `${formatIp(first)}/${prefix}`;
}

export function contains(block: Block, ip: Ip): boolean {
  return typeof ip === typeof block.first && networkOf(ip, block.prefix) === networkOf(block.first, block.prefix);
}

export function covers(outer: Block, inner: Block): boolean {
  return outer.prefix <= inner.prefix && contains(outer, inner.first);
}

/** Reads an address, a CIDR block or `first-last` as the fewest blocks that cover it. Throws `BAD_INPUT`. */
export function parseRange(text: unknown): Block[] {
  if (typeof text !== 'string' || text.length > 200) throw unreadable(text);
  const ip = text.includes('/') ? undefined : parseIp(text);
  if (ip !== undefined) return [blockOf(ip)];
  const [, left = '', mark, right = ''] = /^([^/-]+)([/-])([^/-]+)$/.exec(text) ?? [];
  const first = parseIp(left);
  if (first === undefined) throw unreadable(text);
  if (mark === '/') return [blockOf(first, parsePrefix(text, first, left, right.trim()))];
  const last = parseIp(right);
  if (last === undefined) throw unreadable(text);
  if (typeof first !== typeof last) throw badInput(`The range ${show(text)} mixes IPv4 and IPv6.`);
  if (toBigInt(first) > toBigInt(last)) throw badInput(`The range ${show(text)} ends before it begins.`);
  return blocksBetween(toBigInt(first), toBigInt(last), bitsOf(first));
}

function parsePrefix(text: string, first: Ip, written: string, digits: string): number {
  // IPv4 that is mapped into IPv6 has 96 bits in front of it.
  const least = typeof first === 'number' && written.split(':').length > 2 ? 96 : 0;
  const most = least + bitsOf(first);
  if (/^\d{1,3}$/.test(digits) && Number(digits) >= least && Number(digits) <= most) return Number(digits) - least;
  throw badInput(`The prefix length in ${show(text)} must be a number from ${least} to ${most}.`);
}

function blocksBetween(first: bigint, last: bigint, bits: 32 | 128): Block[] {
  const blocks: Block[] = [];
  for (let start = first; start <= last; ) {
    const aligned = start === 0n ? bits : (start & -start).toString(2).length - 1;
    const hostBits = Math.min(aligned, (last - start + 1n).toString(2).length - 1);
    blocks.push({ first: fromBigInt(start, bits), prefix: bits - hostBits });
    start += 1n << BigInt(hostBits);
  }
  return blocks;
}

function unreadable(text: unknown): Error {
  const zeros = typeof text === 'string' && /^[\d./ -]{7,40}$/.test(text) && /(?<!\d)0\d/.test(text);
  return badInput(
    zeros
      ? `${show(text)} has leading zeros, which some programs read as octal. Write it without them.`
      : `${show(text)} is not an IP address or a range. Write it like 192.0.2.1, 192.0.2.0/24 or 192.0.2.1-192.0.2.9.`,
  );
}

/** `64:ff9b::/96`, as the start of an `Ip`. */
const NAT64_PREFIX = '0064ff9b'.padEnd(24, '0');

/**
 * A NAT64 gateway gives each IPv4 client an IPv6 address that ends in the client's own. This gives that one, and any
 * other address as it is. `parseIp` must not do it: a ban of `64:ff9b::/96` is no ban of all IPv4.
 */
export function withoutNat64(ip: Ip): Ip {
  return typeof ip === 'string' && ip.startsWith(NAT64_PREFIX) ? Number.parseInt(ip.slice(24), 16) | 0 : ip;
}

/** The same for a block that is a single address. */
export function asClient(block: Block): Block {
  return block.prefix === 128 ? blockOf(withoutNat64(block.first)) : block;
}

/** The block as it is and, if it is one client of a NAT64 gateway, as IPv4 too. A ban may be under either. */
export function spellingsOf(block: Block): Block[] {
  const client = asClient(block);
  return client.first === block.first ? [block] : [client, block];
}

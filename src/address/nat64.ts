import type { Ip } from './ip.js';
import { type Block, blockOf } from './range.js';

/** `64:ff9b::/96`, as the start of an `Ip`. */
const PREFIX = '0064ff9b'.padEnd(24, '0');

/**
 * A NAT64 gateway gives each IPv4 client an IPv6 address that ends in the client's own. This gives that one, and any
 * other address as it is. `parseIp` must not do it: a ban of `64:ff9b::/96` is no ban of all IPv4.
 */
export function withoutNat64(ip: Ip): Ip {
  return typeof ip === 'string' && ip.startsWith(PREFIX) ? Number.parseInt(ip.slice(24), 16) | 0 : ip;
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

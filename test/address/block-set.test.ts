import fc from 'fast-check';
import { expect, it } from 'vitest';
import { blockSetOf } from '../../src/address/block-set.js';
import { parseIp } from '../../src/address/ip.js';
import { type Block, blockOf, contains } from '../../src/address/range.js';

it.each([
  ['IPv4', (last: number) => `200.0.${last >> 4}.${(last & 15) << 4}`, 20],
  ['IPv6', (last: number) => `2001:db8:${(last >> 4).toString(16)}:${((last & 15) << 12).toString(16)}::`, 44],
])('holds and cuts out just the addresses of its %s blocks', async (_, write, widest) => {
  const ips = Array.from({ length: 64 }, (_, last) => parseIp(write(last))!);
  const block = fc.tuple(fc.constantFrom(...ips), fc.nat(8)).map(([ip, more]) => blockOf(ip, widest + more));
  const holders = (blocks: Block[], ip: (typeof ips)[0]) => blocks.filter((one) => contains(one, ip)).length;
  const agrees = fc.asyncProperty(fc.array(block, { maxLength: 6 }), block, async (blocks, other) => {
    const set = await blockSetOf(blocks);
    const held = ips.map((ip) => holders(blocks, ip) > 0);
    expect(ips.map((ip) => set.find(ip) !== undefined)).toEqual(held);
    expect(ips.map((ip) => holders([...set], ip))).toEqual(held.map(Number));
    const rest = set.outside(other);
    expect(ips.map((ip) => holders(rest, ip))).toEqual(ips.map((ip, at) => Number(contains(other, ip) && !held[at])));
  });
  await fc.assert(agrees, { seed: 15, numRuns: 200 });
});

import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { BlockMap } from '../../src/address/block-map.js';
import { formatIp, fromBigInt, parseIp, toBigInt } from '../../src/address/ip.js';
import { addressKey, parseAddress } from '../../src/address/key.js';
import { blockOf, contains, formatBlock, parseRange, withoutNat64 } from '../../src/address/range.js';
import { clientKey } from '../../src/firewall/request/facts.js';

const seeded = { seed: 5, numRuns: 500 };
const read = (text: string) => parseRange(text).map(formatBlock);

describe('ranges', () => {
  it.each([
    ['192.0.2.1', ['192.0.2.1']],
    [' 192.0.2.1:443 ', ['192.0.2.1']],
    ['::FFFF:192.0.2.1', ['192.0.2.1']],
    ['192.0.2.77/24', ['192.0.2.0/24']],
    ['192.0.2.1/32', ['192.0.2.1']],
    ['::ffff:192.0.2.0/120', ['192.0.2.0/24']],
    ['0.0.0.0-255.255.255.255', ['0.0.0.0/0']],
    ['192.0.2.1 - 192.0.2.4', ['192.0.2.1', '192.0.2.2/31', '192.0.2.4']],
    ['2001:0DB8:0:0:0:0:0:1', ['2001:db8::1']],
    ['2001:db8:ffff::/35', ['2001:db8:e000::/35']],
    ['2001:db8::-2001:db8::ff', ['2001:db8::/120']],
  ])('reads %j', (text, blocks) => expect(read(text)).toEqual(blocks));

  it.each([
    ['', /not an IP address/],
    ['example.com', /not an IP address/],
    ['192.0.2', /not an IP address/],
    ['192.0.2.256', /not an IP address/],
    ['192.0.02.1', /leading zeros/],
    ['192.0.2.0/33', /from 0 to 32/],
    ['192.0.2.0/0x8', /from 0 to 32/],
    ['192.0.2.9-192.0.2.1', /ends before it begins/],
    ['192.0.2.1-2001:db8::1', /mixes IPv4 and IPv6/],
  ])('refuses %j', (text, cause) => expect(() => read(text)).toThrow(cause));

  it('reads the same addresses as the lockout does, and gives them the same key', () => {
    const nearly = fc.string({ unit: fc.constantFrom('0', '1', '25', '255', '256', '.', '.', ':', '::ffff:', ' ') });
    const texts = fc.oneof(fc.ipV4(), fc.ipV4Extended(), fc.ipV6(), nearly);
    const agrees = fc.property(texts, fc.integer({ min: 16, max: 128 }), (text, prefix) => {
      const ip = parseIp(text);
      expect(ip === undefined).toBe(parseAddress(text) === undefined);
      if (ip !== undefined) expect(clientKey(withoutNat64(ip), prefix)).toBe(addressKey(text, prefix));
    });
    fc.assert(agrees, { ...seeded, numRuns: 3000 });
  });

  it('throws nothing but BAD_INPUT, whatever the text', () => {
    const pieces = fc.oneof(fc.ipV4(), fc.ipV6(), fc.constantFrom('/', '-', '8', ' '), fc.string({ unit: 'binary' }));
    const safe = fc.property(fc.array(pieces, { maxLength: 3 }), (parts) => {
      try {
        for (const block of read(parts.join(''))) expect(read(block)).toEqual([block]);
      } catch (error) {
        expect(error).toMatchObject({ code: 'BAD_INPUT' });
      }
    });
    fc.assert(safe, seeded);
  });

  it.each([32, 128] as const)('covers first-last exactly with %i-bit blocks', (bits) => {
    const value = fc.bigInt(bits === 32 ? 0n : 1n << 64n, (1n << BigInt(bits)) - 1n);
    const exact = fc.property(value, value, (a, b) => {
      const [first, last] = a < b ? [a, b] : [b, a];
      let next = first;
      for (const block of parseRange([first, last].map((one) => formatIp(fromBigInt(one, bits))).join('-'))) {
        expect(toBigInt(block.first)).toBe(next);
        expect(blockOf(block.first, block.prefix)).toEqual(block);
        next += 1n << BigInt(bits - block.prefix);
      }
      expect(next).toBe(last + 1n);
    });
    fc.assert(exact, { ...seeded, numRuns: 60 });
  });
});

describe('BlockMap', () => {
  it('finds what a search through every block finds', () => {
    const v4 = fc.nat(1 << 19).map((low) => (0xc6100000 + low) | 0);
    const v6 = fc.nat(1 << 19).map((low) => fromBigInt((0x20010db8n << 96n) + (BigInt(low) << 96n), 128));
    const entry = fc.tuple(fc.oneof(v4, v6), fc.oneof(fc.constant(32), fc.integer({ min: 12, max: 32 })), fc.nat(99));
    const agrees = fc.property(fc.array(entry, { maxLength: 900, size: 'max' }), (entries) => {
      const map = new BlockMap();
      const plain = new Map();
      for (const [ip, prefix, value] of entries) {
        const block = blockOf(ip, prefix);
        if (value < 10) map.delete(block);
        else map.set(block, value);
        plain.set(formatBlock(block), { block, value: value < 10 ? 0 : value });
      }
      for (const [ip] of entries.slice(0, 150)) {
        const holding = [...plain.values()].filter(({ block }) => contains(block, ip));
        expect(map.highest(ip)).toBe(Math.max(0, ...holding.map(({ value }) => value)));
      }
    });
    fc.assert(agrees, { ...seeded, numRuns: 20 });
  });
});

it('reads IPv6 by its fast way just as the library does', () => {
  const text = fc.array(fc.constantFrom('1', '0', 'ffff', 'db8', '00a', '12345', '', 'ffff'), {
    minLength: 2,
    maxLength: 9,
    size: 'max',
  });
  const agrees = fc.property(text, (parts) => {
    const ip = parseIp(parts.join(':'));
    const address: any = parseAddress(parts.join(':'));
    expect(ip === undefined ? ip : formatIp(ip)).toBe(address?.toRFC5952String?.() ?? address?.toString());
  });
  fc.assert(agrees, { seed: 15, numRuns: 3000 });
});

import { IPv4, IPv6 } from 'ipaddr.js';

type Address = IPv4 | IPv6;

const OCTET = '(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)';
const PLAIN_IPV4 = new RegExp(`^(?:${OCTET}\\.){3}${OCTET}$`);
const MAPPED = '::ffff:';

/**
 * Reads an address as sockets and proxies write it: with a port, in brackets, with a zone, or IPv4 mapped into IPv6.
 * IPv4 in octal, hexadecimal or fewer than four parts is refused, since programs disagree on what it means.
 */
export function parseAddress(text: string): Address | undefined {
  if (text.length > 100) return undefined;
  const trimmed = text.trim();
  const host = (/^\[(.+)\](?::\d{1,5})?$/.exec(trimmed) ?? /^((?:::ffff:)?\d+\.[\d.]+):\d{1,5}$/i.exec(trimmed))?.[1];
  const bare = (host ?? trimmed).replace(/(?<=:.*)%[\w.-]+$/, '');
  if (PLAIN_IPV4.test(bare)) return IPv4.parse(bare);
  if (bare.includes('.') && !PLAIN_IPV4.test(bare.slice(bare.lastIndexOf(':') + 1))) return undefined;
  if (!IPv6.isValid(bare)) return undefined;
  const address = IPv6.parse(bare);
  return address.isIPv4MappedAddress() ? address.toIPv4Address() : address;
}

/**
 * One key for every spelling of an address: `192.0.2.1`, also through a NAT64 gateway, or an IPv6 client's whole
 * prefix, as `2001:db8::/56`.
 */
export function addressKey(text: string, ipv6Prefix = 56): string | undefined {
  const unmapped = text.startsWith(MAPPED) ? text.slice(MAPPED.length) : text;
  if (PLAIN_IPV4.test(unmapped)) return unmapped;
  const address = parseAddress(text);
  if (!(address instanceof IPv6)) return address?.toString();
  if (address.range() === 'rfc6052') return address.toByteArray().slice(12).join('.');
  const parts = address.parts.map((part, index) => {
    const kept = Math.max(0, Math.min(16, ipv6Prefix - index * 16));
    return part & (0xffff0000 >>> kept) & 0xffff;
  });
  const network = new IPv6(parts).toRFC5952String();
  return ipv6Prefix === 128 ? network : `${network}/${ipv6Prefix}`;
}

import { formatIp, fromBigInt, toBigInt } from '../../../address/ip.js';
import type { Banned, Entry } from './entries.js';

type Span = { first: bigint; last: bigint; seconds: number };

/** A script for `nft -f`, which replaces its own table in one transaction. */
export function nftablesScript({ v4, v6 }: Banned, namespace: string): string {
  const table = `inet passport_lockout${namespace === 'default' ? '' : `_${namespace}`}`;
  return `#!/usr/sbin/nft -f
# The bans of passport-lockout. Apply with: nft -f FILE
# The table is declared first so that there always is one to delete.
table ${table}
delete table ${table}

table ${table} {
${set(4, v4)}
${set(6, v6)}
  chain input {
    type filter hook input priority -10; policy accept;
    iif "lo" accept
    ip saddr @banned_ipv4 drop
    ip6 saddr @banned_ipv6 drop
  }
}
`;
}

function set(version: 4 | 6, entries: readonly Entry[]): string {
  const bits = version === 4 ? 32 : 128;
  const address = (value: bigint): string => formatIp(fromBigInt(value, bits));
  const elements = disjoint(entries, bits).map(({ first, last, seconds }) => {
    const size = last - first + 1n;
    const aligned = (size & (size - 1n)) === 0n && first % size === 0n;
    const extent = size === 1n ? '' : aligned ? `/${bits + 1 - size.toString(2).length}` : `-${address(last)}`;
    // nft refuses a large number of seconds.
    const days = seconds >= 86_400 ? `${Math.floor(seconds / 86_400)}d` : '';
    return `      ${address(first)}${extent}${seconds === Infinity ? '' : ` timeout ${days}${seconds % 86_400}s`}`;
  });
  return `  set banned_ipv${version} {
    type ipv${version}_addr
    flags interval, timeout
${elements.length > 0 ? `    elements = {\n${elements.join(',\n')}\n    }\n` : ''}  }`;
}

/** An interval set refuses overlaps, so a block is cut around those within it that last longer. */
function disjoint(entries: readonly Entry[], bits: number): Span[] {
  const spans: Span[] = [];
  const open: Span[] = [];
  let next = 0n;
  const emit = (last: bigint, seconds: number): void => {
    if (next <= last) spans.push({ first: next, last, seconds });
    next = last + 1n;
  };
  const closeBefore = (address: bigint): Span | undefined => {
    for (let span = open.at(-1); span && span.last < address; span = open.at(-1)) {
      emit(span.last, span.seconds);
      open.pop();
    }
    return open.at(-1);
  };
  for (const { first: ip, prefix, seconds } of entries) {
    const first = toBigInt(ip);
    const around = closeBefore(first);
    if (around && around.seconds >= seconds) continue;
    if (around) emit(first - 1n, around.seconds);
    next = first;
    open.push({ first, last: first + (1n << BigInt(bits - prefix)) - 1n, seconds });
  }
  closeBefore(1n << BigInt(bits));
  return spans;
}

import { hash } from 'node:crypto';
import { type BlockSet, blockSetOf, forEachInTurns } from '../../address/block-set.js';
import { formatIp, fromBigInt, toBigInt } from '../../address/ip.js';
import { type Block, formatBlock, parseRange } from '../../address/range.js';
import { badInput } from '../../errors.js';
import { show, suggest } from '../../options/check.js';
import { SECOND } from '../../options/duration.js';
import { SESSION } from '../request/facts.js';
import type { ActiveRules } from '../rules/active-rules.js';
import type { ConditionNode } from '../rules/conditions.js';
import type { ExportFormat } from '../types.js';
import type { Bans } from './bans.js';
import { longest } from './records.js';

/** `seconds` is what is left of the ban, or `Infinity`. */
type Entry = Block & { seconds: number };

/** Each family in the order of addresses, a wider block before those within it. */
type Banned = { v4: Entry[]; v6: Entry[] };

const lines = (entries: readonly Entry[]): string => entries.map((entry) => `${formatBlock(entry)}\n`).join('');

const FORMATS: Readonly<Record<ExportFormat, (banned: Banned, namespace: string) => string>> = {
  ipv4: ({ v4 }) => lines(v4),
  ipv6: ({ v6 }) => lines(v6),
  nftables: nftablesScript,
  ipset: ipsetScript,
};

export async function exportBans(
  bans: Bans,
  activeRules: ActiveRules,
  format: ExportFormat,
  namespace: string,
  clock: () => number,
): Promise<string> {
  if (!Object.hasOwn(FORMATS, format)) {
    throw badInput(`${show(format)} is not an export format. ${suggest(String(format), Object.keys(FORMATS))}`);
  }
  await bans.catchUp();
  const now = clock();
  const banned: Banned = { v4: [], v6: [] };
  const add = ({ first, prefix }: Block, until: number): void => {
    const family = typeof first === 'number' ? banned.v4 : banned.v6;
    if (until > now) family.push({ first, prefix, seconds: Math.ceil((until - now) / SECOND) });
  };
  for (const [block, until] of bans.manual.ends) add(block, until);
  for (const [client, held] of bans.automatic.byClient) {
    if (!client.startsWith(SESSION)) add(parseRange(client)[0] as Block, longest(held).until);
  }
  const lists = await bans.lists.refresh();
  // Without its allow entries, a list could shut out the very hosts that they are for.
  if (lists.length > 0 && !activeRules.loaded) await activeRules.load();
  const allowed = await allowedAddresses(lists.length > 0 ? activeRules.ruleSet.settings.allow : []);
  for (const { head, blocks } of lists) {
    await forEachInTurns(blocks, (block) => {
      for (const part of allowed.outside(block)) add(part, head.until);
    });
  }
  return FORMATS[format]({ v4: inOrder(banned.v4), v6: inOrder(banned.v6) }, namespace);
}

/** Each block once, with its longest ban. */
function inOrder(entries: Entry[]): Entry[] {
  const byAddress = ({ first: a }: Entry, { first: b }: Entry): number =>
    typeof a === 'number' ? (a >>> 0) - ((b as number) >>> 0) : Number(a > (b as string)) - Number(a < (b as string));
  return entries
    .sort((a, b) => byAddress(a, b) || a.prefix - b.prefix || b.seconds - a.seconds)
    .filter(({ first, prefix }, index) => first !== entries[index - 1]?.first || prefix !== entries[index - 1]?.prefix);
}

/**
 * The addresses that allow entries name, even beside other conditions. The kernel cannot judge those, so it lets the
 * address through and leaves the rest to the middleware.
 */
function allowedAddresses(allow: readonly ConditionNode[]): Promise<BlockSet> {
  return blockSetOf(allow.flatMap(namedIn));
}

function namedIn(node: ConditionNode): Block[] {
  if (node.kind === 'ip') return Array.from(node.blocks, ([block]) => block);
  return node.kind === 'all' || node.kind === 'any' ? node.children.flatMap(namedIn) : [];
}

type Span = { first: bigint; last: bigint; seconds: number };

/** A script for `nft -f`, which replaces its own table in one transaction. */
function nftablesScript({ v4, v6 }: Banned, namespace: string): string {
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

/** The most that ipset takes: nearly 25 days. */
const MAX_TIMEOUT = 2_147_483;

/** A shell script that fills its own two sets and, unless they are there, adds the rules that use them. */
function ipsetScript({ v4, v6 }: Banned, namespace: string): string {
  // A set's name has at most 31 characters.
  const name = `passport-lockout${namespace === 'default' ? '' : `-${hash('sha256', namespace).slice(0, 6)}`}`;
  return `#!/bin/sh
# The bans of passport-lockout. Apply with: sh FILE
set -e

${family(`${name}-v4`, 'inet', 'iptables', v4, ['0.0.0.0/1', '128.0.0.0/1'])}
${family(`${name}-v6`, 'inet6', 'ip6tables', v6, ['::/1', '8000::/1'])}`;
}

function family(set: string, kind: string, iptables: string, entries: readonly Entry[], halves: string[]): string {
  const type = `hash:net family ${kind} maxelem 4194304 timeout 0`;
  const drop = `-m set --match-set ${set} src -j DROP`;
  const rule = `INPUT ! -i lo ${drop}`;
  const additions = entries.flatMap((entry) => {
    const timeout = entry.seconds === Infinity ? 0 : Math.min(entry.seconds, MAX_TIMEOUT);
    // A set cannot hold /0.
    return (entry.prefix === 0 ? halves : [formatBlock(entry)]).map(
      (net) => `add ${set}-new ${net} timeout ${timeout}\n`,
    );
  });
  return `ipset -exist restore <<'END'
create ${set} ${type}
create ${set}-new ${type}
flush ${set}-new
${additions.join('')}swap ${set}-new ${set}
destroy ${set}-new
END
${iptables} -w -C ${rule} 2>/dev/null || ${iptables} -w -I ${rule}
# An earlier release added a rule that dropped loopback too.
${iptables} -w -D INPUT ${drop} 2>/dev/null || true
`;
}

import { hash } from 'node:crypto';
import { formatBlock } from '../../../address/range.js';
import type { Banned, Entry } from './entries.js';

/** The most that ipset takes: nearly 25 days. */
const MAX_TIMEOUT = 2_147_483;

/** A shell script that fills its own two sets and, unless they are there, adds the rules that use them. */
export function ipsetScript({ v4, v6 }: Banned, namespace: string): string {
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

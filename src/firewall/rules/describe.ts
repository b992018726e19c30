import { exactDuration } from '../../options/duration.js';
import type { ConditionNode } from './conditions.js';
import type { CheckedRule } from './config/read.js';

export function describeRule({ by, when, count, limit, within, banFor, challenge, dryRun }: CheckedRule): string {
  const what = Array.isArray(count) ? `responses with status ${count.join(' or ')}` : count;
  const condition = describeCondition(when);
  const lengths = banFor.map((step) => (step === Infinity ? 'good' : exactDuration(step))).join(', then ');
  return [
    `Bans ${by === 'ip' ? 'an address' : 'a session'} for ${lengths},`,
    ` after more than ${limit} ${limit === 1 ? what.replace(/s\b/, '') : what} in ${exactDuration(within)}`,
    condition === 'always' ? '.' : ` where ${condition}.`,
    challenge ? ' A challenge lifts the ban.' : '',
    dryRun ? ' Dry run: it only reports.' : '',
  ].join('');
}

export function describeCondition(node: ConditionNode, nested = false): string {
  switch (node.kind) {
    case 'all':
    case 'any': {
      const parts = node.children.map((child) => describeCondition(child, node.children.length > 1 || nested));
      if (parts.length < 2) return parts[0] ?? (node.kind === 'all' ? 'always' : 'never');
      const text = parts.join(node.kind === 'all' ? ' and ' : ' or ');
      return nested ? `(${text})` : text;
    }
    case 'not':
      return `not (${describeCondition({ kind: 'any', children: node.children })})`;
    case 'ip':
      return `the address is in ${some(node.written)}`;
    case 'session':
      return node.established ? 'there is a session' : 'there is no session';
    case 'custom':
      return node.value === true ? node.name : `${node.name} (your own condition)`;
    default: {
      const unconfirmed = node.kind === 'hostname' && !node.confirm ? 'unconfirmed ' : '';
      const subject = 'name' in node ? `${node.kind} ${node.name}` : `the ${unconfirmed}${node.kind}`;
      return `${subject} matches ${some(node.patterns.map(({ source }) => source))}`;
    }
  }
}

function some(items: readonly string[]): string {
  const more = items.length > 5 ? ` or ${items.length - 5} more` : '';
  return items.slice(0, 5).join(' or ') + more;
}

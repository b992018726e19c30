import type { BlockMap } from '../../../address/block-map.js';
import type { CustomCondition } from '../../types.js';
import type { Pattern } from './pattern.js';

/** A condition that has been read and checked. Every config format ends up as these. */
export type ConditionNode =
  | { kind: 'all' | 'any' | 'not'; children: ConditionNode[] }
  | { kind: 'ip'; blocks: BlockMap; written: string[] }
  | { kind: 'session'; established: boolean }
  | { kind: 'path' | 'method'; patterns: Pattern[] }
  | { kind: 'hostname'; patterns: Pattern[]; confirm: boolean }
  | { kind: 'header' | 'param' | 'attribute'; name: string; patterns: Pattern[] }
  | { kind: 'custom'; name: string; value: unknown; test: CustomCondition };

export const BUILT_IN_CONDITIONS = [
  'ip',
  'hostname',
  'session',
  'path',
  'method',
  'userAgent',
  'header',
  'param',
  'attribute',
  'all',
  'any',
  'not',
] as const;

/** Whether `node`, or one below it, is of this kind. */
export function uses(node: ConditionNode, kind: ConditionNode['kind']): boolean {
  return node.kind === kind || ('children' in node && node.children.some((child) => uses(child, kind)));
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

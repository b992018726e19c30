import { blockSetOf } from '../../../address/block-collector.js';
import type { BlockSet } from '../../../address/block-set.js';
import type { Block } from '../../../address/range.js';
import type { ConditionNode } from '../../rules/conditions/model.js';

/**
 * The addresses that allow entries name, even beside other conditions. The kernel cannot judge those, so it lets the
 * address through and leaves the rest to the middleware.
 */
export function allowedAddresses(allow: readonly ConditionNode[]): Promise<BlockSet> {
  return blockSetOf(allow.flatMap(namedIn));
}

function namedIn(node: ConditionNode): Block[] {
  if (node.kind === 'ip') return Array.from(node.blocks, ([block]) => block);
  return node.kind === 'all' || node.kind === 'any' ? node.children.flatMap(namedIn) : [];
}

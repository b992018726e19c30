import type { RequestFacts } from '../request/facts.js';
import type { ConditionNode } from './conditions.js';

/** A condition cannot match unless its subject, the path or a header, holds one of `literals`. */
type RequiredText = { subject: string; literals: readonly string[] };

type Group<T> = { subject: string; search: RegExp; items: T[] };

const PATH = ':path';
const MAX_LITERALS = 200;

/**
 * Rules out many conditions at once: one search of a subject for the plain texts that any of them would need. Without
 * it, each rule adds to the cost of every request: with 20 rules, by half.
 */
export class RuleIndex<T extends { when: ConditionNode }> {
  readonly #always: T[] = [];
  readonly #groups: Group<T>[] = [];

  constructor(items: readonly T[]) {
    const bySubject = new Map<string, { literals: Set<string>; items: T[] }>();
    for (const item of items) {
      const need = requiredTextOf(item.when);
      const group = (need && bySubject.get(need.subject)) ?? { literals: new Set<string>(), items: [] };
      if (!need || group.literals.size + need.literals.length > MAX_LITERALS) this.#always.push(item);
      else {
        bySubject.set(need.subject, group);
        group.items.push(item);
        for (const literal of need.literals)
          group.literals.add(literal.slice(0, 20).replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'));
      }
    }
    // Short literals side by side cannot make the built-in engine backtrack.
    for (const [subject, group] of bySubject) {
      this.#groups.push({ subject, search: new RegExp([...group.literals].join('|'), 'iu'), items: group.items });
    }
  }

  /** The items whose condition may match this request. */
  candidates(facts: RequestFacts): readonly T[] {
    let found = this.#always;
    for (const { subject, search, items } of this.#groups) {
      const open =
        subject === PATH
          ? facts.spellings.unreadable || search.test(facts.spellings.folded)
          : facts.header(subject)?.some((value) => search.test(value));
      if (open) found = found.concat(items);
    }
    return found;
  }
}

function requiredTextOf(node: ConditionNode): RequiredText | undefined {
  if (node.kind === 'path' || node.kind === 'header') {
    const literals = node.patterns.flatMap((pattern) => pattern.literals);
    if (node.kind === 'header') return { subject: node.name, literals };
    // Every path holds those, so they would only make candidates of the other rules.
    return literals.some((literal) => literal === '' || literal === '/') ? undefined : { subject: PATH, literals };
  }
  if (node.kind === 'all') return node.children.map(requiredTextOf).find((need) => need !== undefined);
  if (node.kind !== 'any') return undefined;
  const needs = node.children.map(requiredTextOf);
  const subject = needs[0]?.subject;
  if (subject === undefined || needs.some((need) => need?.subject !== subject)) return undefined;
  return { subject, literals: needs.flatMap((need) => need?.literals ?? []) };
}

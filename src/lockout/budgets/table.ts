import type { AttemptKind } from '../attempt/parse.js';
import type { Budget } from './budget.js';

/** The budgets of one lockout. One that its options leave off is `undefined`. */
export type Budgets = Record<'address' | 'site' | 'name' | 'spellings', Budget | undefined>;

type Row = { budget: keyof Budgets; turn: number; appliesTo: readonly AttemptKind[] };

/**
 * The rows are in the order of refusals: where several budgets would refuse an attempt, it hears from the first.
 *
 * `turn` is the order in which slots are taken, and they are settled in reverse. The site's slot is in memory and
 * comes first, so that a spray waits there and not in the store. Other spellings come before the name itself, so that
 * two spellings never wait for each other.
 */
const TABLE: readonly Row[] = [
  { budget: 'address', turn: 2, appliesTo: ['stranger', 'other scope'] },
  { budget: 'site', turn: 1, appliesTo: ['stranger'] },
  { budget: 'name', turn: 4, appliesTo: ['stranger', 'other scope', 'device', 'unlimited'] },
  { budget: 'spellings', turn: 3, appliesTo: ['stranger', 'other scope', 'device', 'unlimited'] },
];

/** The budgets of one kind of attempt, in both orders. */
export type Plan = { readonly refusing: readonly Budget[]; readonly reserving: readonly Budget[] };

export function planAttempts(budgets: Budgets): Record<AttemptKind, Plan> {
  const budgetsIn = (rows: readonly Row[]): Budget[] => rows.flatMap(({ budget }) => budgets[budget] ?? []);
  const planFor = (kind: AttemptKind): Plan => {
    const rows = TABLE.filter(({ appliesTo }) => appliesTo.includes(kind));
    return { refusing: budgetsIn(rows), reserving: budgetsIn(rows.toSorted((a, b) => a.turn - b.turn)) };
  };
  return {
    stranger: planFor('stranger'),
    'other scope': planFor('other scope'),
    device: planFor('device'),
    unlimited: planFor('unlimited'),
  };
}

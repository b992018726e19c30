import { DAY } from '../../options/duration.js';
import type { StoreEntry } from '../../stores/contract.js';
import type { ManualBan } from '../bans/format.js';
import type { NamedList } from '../types.js';

/** The key of the one record that names every list. Writing it is what replaces a list, all at once. */
export const INDEX = 'index';

/** One version of a list. A removed list stays for a day, with `until` 0, so that its generation goes on counting. */
export type ListHead = ManualBan & {
  name: string;
  /** One more than that of the version which this replaced. */
  generation: number;
  /** Tells apart imports that race for the same generation. */
  id: string;
  /** How many blocks of each family. */
  v4: number;
  v6: number;
};

export function indexEntry(heads: readonly ListHead[], now: number): StoreEntry {
  const lists = heads.filter(({ since, until }) => Math.max(since, until) + DAY > now);
  return { value: JSON.stringify({ v: 1, lists }), expiresAt: Infinity, hold: { kind: 'ban', until: Infinity } };
}

export function readIndex(value: string | undefined): ListHead[] {
  if (value === undefined) return [];
  const { v, lists } = JSON.parse(value) as { v: number; lists: ListHead[] };
  if (v !== 1) throw new Error('The store holds lists in a newer format. Upgrade passport-lockout on this instance.');
  // JSON writes Infinity as null.
  return lists.map((head) => ({ ...head, until: head.until ?? Infinity }));
}

export function toNamedList({ name, v4, v6, since, until, by, reason }: ListHead): NamedList {
  return {
    name,
    size: v4 + v6,
    since: new Date(since),
    ...(until === Infinity ? {} : { until: new Date(until) }),
    ...(by && { by }),
    ...(reason && { reason }),
  };
}

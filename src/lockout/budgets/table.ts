import type { StoreUnavailableError } from '../../errors.js';
import type { Subject } from '../accounts/lookup.js';
import type { AttemptKind, ParsedAttempt } from '../attempt/parse.js';
import type { LockRecord } from '../policy/record.js';
import type { Claim, Refusal } from '../policy/reserve.js';
import { type Answer, UNCOUNTED, type Verdict, VOID } from '../policy/settle.js';

/** The budgets of one lockout. One that its options leave off is `undefined`. */
export type Budgets = Record<(typeof TABLE)[number]['budget'], Budget | undefined>;

type Row<Name = keyof Budgets> = { budget: Name; turn: number; appliesTo: readonly AttemptKind[] };

/**
 * The rows are in the order of refusals: where several budgets would refuse an attempt, it hears from the first.
 *
 * `turn` is the order in which slots are taken, and they are settled in reverse. The site's slot is in memory and
 * comes first, so that a spray waits there and not in the store. Other spellings come before the name itself, so that
 * two spellings never wait for each other. A word's slot and a thread come last, so that neither waits for the store.
 */
const TABLE = [
  { budget: 'address', turn: 2, appliesTo: ['stranger', 'other scope'] },
  { budget: 'site', turn: 1, appliesTo: ['stranger'] },
  { budget: 'name', turn: 4, appliesTo: ['stranger', 'other scope', 'device', 'unlimited'] },
  { budget: 'spellings', turn: 3, appliesTo: ['stranger', 'other scope', 'device', 'unlimited'] },
  { budget: 'password', turn: 5, appliesTo: ['stranger'] },
  { budget: 'threads', turn: 6, appliesTo: ['stranger'] },
] as const satisfies Row<string>[];

/** The budgets of one kind of attempt, in both orders. */
export type Plan = { readonly refusing: readonly Budget[]; readonly reserving: readonly Budget[] };

export function planAttempts(budgets: Budgets): Record<AttemptKind, Plan> {
  const budgetsIn = (rows: readonly Row[]): Budget[] => rows.flatMap(({ budget }) => budgets[budget] ?? []);
  const planFor = (kind: AttemptKind): Plan => {
    const rows = TABLE.filter(({ appliesTo }: Row) => appliesTo.includes(kind));
    return { refusing: budgetsIn(rows), reserving: budgetsIn(rows.toSorted((a, b) => a.turn - b.turn)) };
  };
  return {
    stranger: planFor('stranger'),
    'other scope': planFor('other scope'),
    device: planFor('device'),
    unlimited: planFor('unlimited'),
  };
}

/** Something that limits checks: a name's count, an address's, the site's. */
export interface Budget {
  /** Whether attempts on different names draw on it together. */
  readonly spansNames?: boolean;
  /** Where it leaves some attempts out. `known` is asked without this, and must leave them out too. */
  appliesTo?(attempt: ParsedAttempt): boolean;
  /** What memory alone says. This is all that a flood reaches. */
  known?(attempt: ParsedAttempt, now: number): Denial | typeof STALE | undefined;
  /** The same, after reading again what is too old. It is asked before any slot is taken. */
  recheck?(attempt: ParsedAttempt): Promise<Denial | undefined> | undefined;
  /** Takes a slot, and waits for one if all are in flight. */
  reserve(attempt: ParsedAttempt, meanwhile: Meanwhile): Slot | Promise<Slot | Denial | Proof>;
}

/** Room in one budget for one check. */
export interface Slot {
  /** `'exempt'`: the attempt may go on, but nothing is held for it. */
  readonly is: 'reserved' | 'exempt';
  /** Set by the budget of the attempt's own name. */
  readonly own?: OwnRecord;
  /** Counts the answer and frees the slot. It is called once, and adds to what the slots before it came to. */
  settle(answer: Answer, soFar: Effect): Effect | Promise<Effect>;
  /** The queue that the attempt stays in until it has settled. */
  readonly queue?: { leave(): void };
}

/** What an answer did to the budgets. */
export interface Effect {
  readonly verdict: Verdict;
  readonly own?: OwnRecord;
  readonly addressLock?: { readonly address: string; readonly until: number };
  /** Set if the store was down, so that only this process has counted the answer. */
  readonly outage?: StoreUnavailableError;
  /** A write that the other slots need not wait for, but the reply must. It never rejects. */
  readonly saving?: Promise<unknown>;
}

/** Whom an attempt is about, as read at `at`, in that generation of the refusal cache. */
export interface Target {
  readonly subject: Subject;
  readonly privileged: boolean;
  readonly at: number;
  readonly generation: number;
}

/** The record of the attempt's account or name. An attempt that is not limited has no claim on it. */
export type OwnRecord = { readonly target: Target; readonly record: LockRecord; readonly claim?: Claim };

/** An attempt that is the same in every way has just proved right, so this one needs no slots. */
export type Proof = Omit<OwnRecord, 'claim'> & { readonly is: 'proven'; readonly device?: string };

/** What may become known while an attempt waits for a slot, and ends the wait. */
export interface Meanwhile {
  refusal(): Refusal | undefined;
  proof(): Proof | undefined;
}

/** The attempt came as a device, but none of its tokens counts for this account. */
export const UNTRUSTED = { is: 'untrusted' } as const;
/** Memory is too old to say, so the budgets that come later must not answer from theirs either. */
export const STALE = { is: 'stale' } as const;

export type Denial = Refusal | typeof UNTRUSTED;
export type Held = { readonly is: 'held'; readonly slots: readonly Slot[] };

// With every field, since V8 is slow to add one to a spread object: a failed login on Redis took a third longer.
export const NO_EFFECT: Effect = {
  verdict: UNCOUNTED,
  own: undefined,
  addressLock: undefined,
  outage: undefined,
  saving: undefined,
};
/** How many refused names, or addresses, a process remembers. */
export const MOST_CACHED = 10_000;
const FRESH_FOR = 1000;

/** Whether what was read at `at` may still be answered from. */
export function isRecent(at: number, now: number): boolean {
  return Math.abs(now - at) < FRESH_FOR;
}

export function isSlot(result: Slot | Denial | Proof): result is Slot {
  return result.is === 'reserved' || result.is === 'exempt';
}

/** Takes a slot for each in turn. Unless it gets them all, it gives back those that it took. */
export async function reserveAll<T>(
  each: readonly T[],
  reserve: (one: T) => Slot | Promise<Slot | Denial | Proof>,
): Promise<Held | Denial | Proof> {
  const slots: Slot[] = [];
  try {
    for (const one of each) {
      const reserving = reserve(one);
      const result = reserving instanceof Promise ? await reserving : reserving;
      if (!isSlot(result)) return result;
      slots.push(result);
    }
    return { is: 'held', slots };
  } finally {
    if (slots.length < each.length) await settleAll(slots, VOID);
  }
}

/** Settles the last slot first. One that fails does not keep the others held. */
export async function settleAll(slots: readonly Slot[], answer: Answer, soFar = NO_EFFECT): Promise<Effect> {
  const errors: unknown[] = [];
  let effect = soFar;
  for (const slot of slots.toReversed()) {
    try {
      const settling = slot.settle(answer, effect);
      effect = settling instanceof Promise ? await settling : settling;
    } catch (error) {
      errors.push(error);
    }
    slot.queue?.leave();
  }
  if (errors.length > 0) throw errors[0];
  return effect;
}

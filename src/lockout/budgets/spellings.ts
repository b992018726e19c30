import type { AccountLookup } from '../accounts/lookup.js';
import { NO_TOKENS, type ParsedAttempt } from '../attempt/parse.js';
import { DISABLED } from '../policy/reserve.js';
import type { Verdict } from '../policy/settle.js';
import type { NameBudget } from './name.js';
import type { RefusalCache } from './refusal-cache.js';
import { type Budget, type Denial, type Meanwhile, type Proof, reserveAll, type Slot, settleAll } from './table.js';

/** Without `accounts`: the budgets of the names that a database may take for this one, as `alice` for `álice`. */
export class SpellingsBudget implements Budget {
  constructor(
    private readonly lookup: AccountLookup,
    private readonly cache: RefusalCache,
    private readonly names: NameBudget,
  ) {}

  appliesTo(attempt: ParsedAttempt): boolean {
    return this.lookup.mayShareRecords(attempt);
  }

  async recheck(attempt: ParsedAttempt): Promise<Denial | undefined> {
    for (const other of await this.#asOtherNames(attempt)) {
      const refusal = await this.names.recheck(other);
      if (refusal) return this.#orOwnBan(attempt, refusal);
    }
    return undefined;
  }

  async reserve(attempt: ParsedAttempt, meanwhile: Meanwhile): Promise<Slot | Denial | Proof> {
    const held = await reserveAll(await this.#asOtherNames(attempt), (other) => this.names.reserve(other, meanwhile));
    if (held.is !== 'held') return held.is === 'refused' ? this.#orOwnBan(attempt, held) : held;
    const slots = held.slots.map(addingOnlyItsVerdict);
    return { is: 'reserved', settle: (answer, soFar) => settleAll(slots, answer, soFar) };
  }

  async #asOtherNames(attempt: ParsedAttempt): Promise<ParsedAttempt[]> {
    // A device has tries of its own, so of the shared records only a disable concerns it.
    const kind = attempt.kind === 'device' ? 'unlimited' : attempt.kind;
    const records = await this.lookup.sharedRecords(attempt);
    return records.map(({ name, variant }) => ({ ...attempt, kind, name, spelling: name, variant, tokens: NO_TOKENS }));
  }

  /** A name that is banned is told so, even while a shared record is locked. */
  async #orOwnBan(attempt: ParsedAttempt, refusal: Denial): Promise<Denial> {
    return (await this.cache.loadedRefusal(attempt)) === DISABLED ? DISABLED : refusal;
  }
}

function addingOnlyItsVerdict(slot: Slot): Slot {
  return {
    is: slot.is,
    async settle(answer, soFar) {
      // Each record's own name says whether it may be disabled.
      const privileged = slot.own?.target.privileged;
      const { verdict } = await settleAll([slot], answer.is === 'wrong' ? { ...answer, privileged } : answer);
      return { ...soFar, verdict: stricter(soFar.verdict, verdict) };
    },
  };
}

/** The verdict on an answer that went to two records. */
function stricter(first: Verdict, second: Verdict): Verdict {
  if (first.is !== 'counted' || second.is !== 'counted') {
    const order = ['refused', 'late', 'counted', 'uncounted'];
    return order.indexOf(second.is) < order.indexOf(first.is) ? second : first;
  }
  const disabled = first.disabled || second.disabled;
  const lockedUntil = disabled ? undefined : Math.max(first.lockedUntil ?? 0, second.lockedUntil ?? 0) || undefined;
  return { ...(second.remaining < first.remaining ? second : first), disabled, lockedUntil };
}

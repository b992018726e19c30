import { StoreUnavailableError } from '../../errors.js';
import { release } from '../policy/budget.js';
import { budgetIn, type LockRecord, withBudget } from '../policy/record.js';
import { type Answer, budgetNameOf, type Claim, settle, type Verdict } from '../policy/reserve-and-settle.js';
import type { LockRecords, Updated } from '../state/lock-records.js';

/** A slot in one budget, held for one check. It must be settled exactly once. */
export class Reservation {
  readonly is = 'reserved';

  constructor(
    private readonly records: LockRecords,
    readonly key: string,
    readonly claim: Claim,
    private readonly queue: { leave(): void },
  ) {}

  /** `then` sees the result before the next in the queue is woken. */
  async settle(answer: Answer, then: (updated: Updated<Verdict>) => void): Promise<Updated<Verdict>> {
    const { records, key, claim } = this;
    try {
      const updated = await records.update(key, (record, now) => settle(record, claim, answer, records.rules, now));
      then(updated);
      return updated;
    } catch (error) {
      if (error instanceof StoreUnavailableError) abandon(records, key, claim);
      throw error;
    } finally {
      this.queue.leave();
    }
  }
}

/** Under `'deny'`: frees a slot as soon as the store is back, rather than when its lease runs out. */
export function abandon(records: LockRecords, key: string, claim: Claim): void {
  const name = budgetNameOf(claim);
  records.updateLocally(key, (record): [LockRecord, undefined] => [
    { ...withBudget(record, name, release(budgetIn(record, name), claim.lease)) },
    undefined,
  ]);
}

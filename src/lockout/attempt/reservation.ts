import type { LockRecord } from '../policy/record.js';
import type { Claim } from '../policy/reserve.js';
import { type Answer, holdsFailure, logIn, settle, type Verdict } from '../policy/settle.js';
import { changeAs } from '../policy/variants.js';
import type { LockRecords, Updated, UpdateOptions } from '../state/lock-records.js';

/** A slot in one budget, held for one check. It must be settled exactly once. */
export class Reservation {
  readonly is = 'reserved';

  constructor(
    private readonly records: LockRecords,
    readonly key: string,
    readonly claim: Claim,
    private readonly queue: { leave(): void },
    /** Sees the result before the next in the queue is woken. */
    private readonly onSettled: (updated: Updated<Verdict>) => void,
  ) {}

  /** A check that has run counts even if the store is down, and whatever `onStoreError` says. */
  async settle(answer: Answer): Promise<Updated<Verdict>> {
    const { records, key, claim } = this;
    try {
      const step = changeAs(claim.variant, (record, now) => settle(record, claim, answer, records.rules, now));
      const updated = await records.update(key, step, this.#optionsFor(answer));
      this.onSettled(updated);
      return updated;
    } finally {
      this.queue.leave();
    }
  }

  #optionsFor(answer: Answer): UpdateOptions<Verdict> {
    const { records, claim } = this;
    if (answer.is === 'wrong') {
      return { onOutage: 'local', wasApplied: (found, written) => holdsFailure(found, written, claim, answer) };
    }
    if (answer.is !== 'right') return { onOutage: 'local' };
    const at = records.link.now();
    // A lock that came first elsewhere keeps the failures that led to it.
    const step = (record: LockRecord): LockRecord =>
      record.lockedUntil === undefined ? logIn(record, claim, answer.from, records.rules, at) : record;
    return { onOutage: 'local', replay: { id: `${claim.scope} ${claim.lease.device ?? answer.from}`, step } };
  }
}

import { RecencyMap } from '../../stores/memory/recency.js';
import type { Context } from '../context.js';
import { type Answer, type Claim, type Refusal, reserve } from '../policy/attempt.js';
import type { Rules } from '../policy/record.js';
import { Ledger } from '../state/ledger.js';
import { BUSY, Lanes } from './lanes.js';
import { Slot } from './slot.js';

type Lock = { refusal: Refusal & { until: number }; seenAt: number; triedAt: number };

const MOST_ADDRESSES = 10_000;
const FRESH_FOR = 1000;

/** Admits attempts to `perAddress`: one budget for a client address over all names, which no login refills. */
export class AddressGate {
  readonly #ledger: Ledger;
  readonly #lanes: Lanes;
  readonly #locks = new RecencyMap<Lock>();

  constructor(
    private readonly context: Context,
    private readonly rules: Rules,
  ) {
    this.#ledger = new Ledger(context, context.link.space('addresses'), rules.within);
    this.#lanes = new Lanes(context, rules.limit);
  }

  /** The refusal, if the address was seen to be locked within the last second. */
  known(address: string, now: number): Refusal | undefined {
    const lock = this.#lockOn(address, now);
    return lock && Math.abs(now - lock.seenAt) < FRESH_FOR ? lock.refusal : undefined;
  }

  seemsLocked(address: string, now: number): boolean {
    return this.#lockOn(address, now) !== undefined;
  }

  /** A locked address gets one lookup a second for tokens that were issued under other names: one may be an alias. */
  mayTryTokens(address: string, now: number): boolean {
    const lock = this.#lockOn(address, now);
    if (lock && Math.abs(now - lock.triedAt) < FRESH_FOR) return false;
    if (lock) lock.triedAt = now;
    return true;
  }

  /** `moot` may give a reason why the attempt no longer needs a slot. */
  async admit(address: string, arrivedAt: number, moot: () => Refusal | undefined): Promise<Slot | Refusal> {
    const lane = this.#lanes.enter(address);
    if (!lane) return BUSY;
    const { now, attemptTimeout } = this.context.settings;
    let result: Slot | Refusal | undefined;
    try {
      result = await lane.take(arrivedAt, async () => {
        const known = this.known(address, now()) ?? moot();
        if (known) return known;
        // The slot is held while the attempt waits for the name's slot, and then through its check.
        const claim: Claim = { lease: { id: this.context.newId(), until: now() + 2 * attemptTimeout } };
        const { decision } = await this.#ledger.update(address, (record, at) => reserve(record, claim, this.rules, at));
        if (typeof decision === 'object') return this.#sight(address, decision.until as number);
        this.#locks.delete(address);
        return decision === 'wait' ? decision : new Slot(this.#ledger, this.rules, address, claim, lane);
      });
      return result;
    } finally {
      if (!(result instanceof Slot)) lane.leave();
    }
  }

  /** Gives the end of the lock, if this failure started one. */
  async settle(address: string, slot: Slot, failedAt: number | undefined): Promise<number | undefined> {
    const answer: Answer = failedAt === undefined ? { is: 'void' } : { is: 'wrong', from: '', at: failedAt };
    const { decision } = await slot.settle(answer, ({ decision }) => {
      if (decision.is === 'locked') this.#sight(address, decision.until);
    });
    return decision.is === 'locked' ? decision.until : undefined;
  }

  #lockOn(address: string, now: number): Lock | undefined {
    const lock = this.#locks.get(address);
    return lock && lock.refusal.until > now ? lock : undefined;
  }

  #sight(address: string, until: number): Refusal {
    const refusal = { reason: 'address', until } as const;
    const triedAt = this.#locks.get(address)?.triedAt ?? -Infinity;
    this.#locks.set(address, { refusal, seenAt: this.context.settings.now(), triedAt });
    this.#locks.trim(MOST_ADDRESSES);
    return refusal;
  }
}

import type { LockRecord } from '../policy/record.js';
import { type Answer, isCounted, type Refusal, type Verdict } from '../policy/reserve-and-settle.js';
import type { AddressLimiter } from './address-limiter.js';
import type { Admitted, NameLimiter } from './name-limiter.js';
import { addressOf, type ParsedAttempt } from './parse.js';
import type { Reservation } from './reservation.js';

/** All that an attempt holds while its check runs. */
export interface Reservations extends Admitted {
  readonly address?: Reservation;
}

/** What a check's answer did to the budgets. */
export interface Settled {
  readonly record: LockRecord;
  readonly verdict: Verdict;
  /** Set if it locked the address. */
  readonly addressLock?: { readonly address: string; readonly until: number };
}

/** Takes an attempt through its budgets: as a trusted device if it can, else by its address and then by its name. */
export class Limiters {
  constructor(
    private readonly now: () => number,
    private readonly names: NameLimiter,
    private readonly addresses: AddressLimiter | undefined,
  ) {}

  /** The refusal, if it can be given from memory. This is the path that a flood takes. */
  cachedRefusal(attempt: ParsedAttempt): Refusal | undefined {
    const now = attempt.arrivedAt;
    if (attempt.tokens.length > 0) {
      const asDevice = this.names.cachedRefusal(attempt, true, now);
      if (asDevice?.is !== 'untrusted') return asDevice;
    }
    const address = this.#limitedAddress(attempt);
    return (address ? this.addresses?.cachedRefusal(address, now) : undefined) ?? this.#strangersRefusal(attempt, now);
  }

  async reserve(attempt: ParsedAttempt): Promise<Reservations | Refusal> {
    const { names, addresses, now } = this;
    const key = this.#limitedAddress(attempt);
    const limitsAddress = addresses !== undefined && key !== undefined;
    if (attempt.tokens.length > 0 && (attempt.hasOwnToken || !limitsAddress || addresses.mayTryTokens(key, now()))) {
      const result = (await names.refreshedRefusal(attempt, true)) ?? (await names.reserve(attempt, true));
      if (result.is !== 'untrusted') return result;
    }
    const addressLocked = limitsAddress && addresses.seemsLocked(key, now());
    const refreshing = addressLocked ? undefined : names.refreshedRefusal(attempt, false);
    const refusal = refreshing && (await refreshing);
    if (refusal?.is === 'refused') return refusal;
    if (!limitsAddress) return (await names.reserve(attempt, false)) as Admitted | Refusal;

    const address = await addresses.reserve(key, attempt.arrivedAt, () => this.#strangersRefusal(attempt, now()));
    if (address.is === 'refused') return address;
    let result: Admitted | Refusal | undefined;
    try {
      result = (await names.reserve(attempt, false)) as Admitted | Refusal;
      return result.is === 'refused' ? result : { ...result, address };
    } finally {
      if (result?.is !== 'admitted') await addresses.settle(address);
    }
  }

  async settle(attempt: ParsedAttempt, held: Reservations, answer: Answer): Promise<Settled> {
    const { reservation, address, target } = held;
    if (!reservation) return { record: held.record, verdict: { is: 'uncounted' } };
    let failedAt: number | undefined;
    let addressLock: Settled['addressLock'];
    const settleAddress = async (address: Reservation): Promise<void> => {
      const until = await this.addresses?.settle(address, failedAt);
      if (until) addressLock = { address: address.key, until };
    };
    const { record, decision } = await reservation
      .settle(answer, ({ record, decision }) => {
        if (isCounted(decision) && answer.is === 'wrong') failedAt = answer.at;
        if (decision.is === 'locked' || decision.is === 'disabled') this.names.remember(attempt, target, record);
      })
      .finally(address && (() => settleAddress(address)));
    return { record, verdict: decision, addressLock };
  }

  #strangersRefusal(attempt: ParsedAttempt, now: number): Refusal | undefined {
    return this.names.cachedRefusal(attempt, false, now) as Refusal | undefined;
  }

  #limitedAddress(attempt: ParsedAttempt): string | undefined {
    return this.addresses && attempt.limited ? addressOf(attempt) : undefined;
  }
}

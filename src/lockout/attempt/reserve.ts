import type { AccountLookup } from '../accounts/lookup.js';
import { DISABLED, type Refusal, wantsChallenge } from '../policy/reserve.js';
import type { Settings } from '../settings.js';
import type { AddressLimiter } from './address-limiter.js';
import type { Admitted, NameLimiter } from './name-limiter.js';
import type { NameRefusal } from './name-refusal.js';
import { NO_TOKENS, type ParsedAttempt } from './parse.js';
import type { Proof, ProvenLogins } from './proven-logins.js';
import { AttemptQueues, BUSY, type Shortcut } from './queue.js';
import type { RefusalCache } from './refusal-cache.js';
import type { Reservation } from './reservation.js';
import type { SiteLimiter, SiteSlot } from './site-limiter.js';
import { TokenLookupThrottle } from './token-throttle.js';

/** The slots that an attempt takes before that of its own name, in this order. */
interface OtherSlots {
  site?: SiteSlot;
  address?: Reservation;
  /** In the records of names that a database may take for this one. */
  shared?: Admitted[];
}

/** All that an attempt holds while its check runs. */
export type Reserved = Admitted & Readonly<OtherSlots>;

type Result = Reserved | Proof | Refusal;

const NONE: readonly never[] = [];

/** Takes an attempt through its budgets: as a trusted device if it can, else by the site, its address and its name. */
export class SlotReserver {
  /** Of the attempts on one name, only one holds the site's and its address's slots while it waits for the name's. */
  readonly #sameName: AttemptQueues;
  readonly #tokenLookups = new TokenLookupThrottle();

  constructor(
    private readonly settings: Settings,
    private readonly lookup: AccountLookup,
    private readonly cache: RefusalCache,
    private readonly proofs: ProvenLogins,
    private readonly names: NameLimiter,
    private readonly addresses: AddressLimiter | undefined,
    private readonly site: SiteLimiter | undefined,
  ) {
    this.#sameName = new AttemptQueues(settings, settings.rules.limit);
  }

  /** The refusal, if it can be given from memory. This is the path that a flood takes. */
  cachedRefusal(attempt: ParsedAttempt): Refusal | undefined {
    const now = attempt.arrivedAt;
    if (attempt.tokens.length > 0) {
      const asDevice = this.cache.refusal(attempt, true, now);
      if (asDevice?.is !== 'untrusted') return asDevice;
    }
    const site = this.site?.appliesTo(attempt) ? this.site : undefined;
    if (site && !site.isFresh(now)) return undefined;
    const refusal = this.#knownRefusal(attempt, this.addresses?.keyOf(attempt), site, now);
    return refusal && typeof attempt.challenge === 'function' && wantsChallenge(refusal) ? undefined : refusal;
  }

  /** `needsSlots`: even if an attempt like it has proved right. */
  async reserve(attempt: ParsedAttempt, needsSlots = false): Promise<Result> {
    const { proofs } = this;
    const number = proofs.enter();
    const proof = (): Proof | undefined => (needsSlots || !attempt.limited ? undefined : proofs.find(attempt, number));
    let result: Result;
    try {
      result = await this.#reserve(attempt, proof);
    } finally {
      proofs.leave();
    }
    if (result.is !== 'refused' || !wantsChallenge(result) || typeof attempt.challenge !== 'function') return result;
    // Outside every queue, so that a slow answer holds nobody up.
    if ((await attempt.challenge()) !== true) return result;
    return this.#reserve({ ...attempt, challengePassed: true }, () => undefined);
  }

  async #reserve(attempt: ParsedAttempt, proof: Shortcut<Proof>): Promise<Result> {
    const { cache, settings } = this;
    const address = this.addresses?.keyOf(attempt);
    const site = this.site?.appliesTo(attempt) ? this.site : undefined;
    const sharing = this.#sharedAttempts(attempt);
    const shared = sharing ? await sharing : NONE;
    const refreshing = site?.refresh();
    if (refreshing) await refreshing;
    const addressLocked = address !== undefined && this.addresses?.seemsLocked(address, settings.now()) === true;
    const siteRefusal = site?.refusal(attempt.challengePassed, settings.now());

    const [token] = attempt.tokens;
    const throttled = !attempt.hasOwnToken && (addressLocked || siteRefusal !== undefined);
    if (token && (!throttled || this.#tokenLookups.allows(token.id, settings.now()))) {
      // A device has tries of its own, so of the shared records only a disable concerns it.
      const unlimited = shared.map((one) => ({ ...one, limited: false }));
      const result =
        (await cache.refreshedRefusal(attempt, true)) ?? (await this.#byName(attempt, unlimited, true, {}, proof));
      if (result.is !== 'untrusted') return result;
    }

    if (!addressLocked) {
      if (siteRefusal) return siteRefusal;
      for (const one of [attempt, ...shared]) {
        const refreshed = cache.refreshedRefusal(one, false);
        const refusal = (refreshed && (await refreshed)) as Refusal | undefined;
        if (refusal) return one === attempt ? refusal : this.#orOwnBan(attempt, refusal);
      }
    }
    if (address === undefined && !site) return this.#byName(attempt, shared, false, {}, proof) as Promise<Result>;
    const queue = this.#sameName.enter(`${attempt.scope}\0${attempt.name}`);
    if (!queue) return BUSY;
    return queue
      .inTurn(attempt.arrivedAt, () => this.#asStranger(attempt, shared, address, site, proof))
      .finally(() => queue.leave());
  }

  async #asStranger(
    attempt: ParsedAttempt,
    shared: readonly ParsedAttempt[],
    address: string | undefined,
    site: SiteLimiter | undefined,
    proof: Shortcut<Proof>,
  ): Promise<Result> {
    const shortcut = (): Refusal | Proof | undefined =>
      this.#knownRefusal(attempt, address, site, this.settings.now()) ?? proof();
    const slots: OtherSlots = {};
    let result: Result | undefined;
    try {
      const onSite = await site?.reserve(attempt, shortcut);
      if (onSite && onSite.is !== 'reserved') return onSite;
      slots.site = onSite;
      const atAddress =
        address === undefined ? address : await this.addresses?.reserve(address, attempt.arrivedAt, shortcut);
      if (atAddress && atAddress.is !== 'reserved') return atAddress;
      slots.address = atAddress;
      result = (await this.#byName(attempt, shared, false, slots, proof)) as Result;
      return result;
    } finally {
      if (result?.is !== 'admitted') await Promise.all([slots.site?.settle(), slots.address?.settle({ is: 'void' })]);
    }
  }

  /** The shared records come first and in order, so that two spellings never wait for each other. */
  async #byName(
    attempt: ParsedAttempt,
    shared: readonly ParsedAttempt[],
    asDevice: boolean,
    slots: OtherSlots,
    proof: Shortcut<Proof>,
  ): Promise<Reserved | Proof | NameRefusal> {
    const held: Admitted[] = [];
    let result: Admitted | Proof | NameRefusal | undefined;
    try {
      for (const one of shared) {
        const slot = await this.names.reserve(one, false, proof);
        if (slot.is !== 'admitted') return slot.is === 'refused' ? await this.#orOwnBan(attempt, slot) : slot;
        held.push(slot);
      }
      result = await this.names.reserve(attempt, asDevice, proof);
      const alone = held.length === 0 && !slots.site && !slots.address;
      return result.is !== 'admitted' || alone ? result : { ...result, ...slots, shared: held };
    } finally {
      if (result?.is !== 'admitted') for (const { reservation } of held) await reservation?.settle({ is: 'void' });
    }
  }

  /** What memory says against a stranger. */
  #knownRefusal(
    attempt: ParsedAttempt,
    address: string | undefined,
    site: SiteLimiter | undefined,
    now: number,
  ): Refusal | undefined {
    return (
      (address === undefined ? undefined : this.addresses?.cachedRefusal(address, now)) ??
      site?.refusal(attempt.challengePassed, now) ??
      (this.cache.refusal(attempt, false, now) as Refusal | undefined)
    );
  }

  /** A name that is banned is told so, even while a shared record is locked. */
  async #orOwnBan(attempt: ParsedAttempt, refusal: Refusal): Promise<Refusal> {
    return (await this.cache.loadedRefusal(attempt)) === DISABLED ? DISABLED : refusal;
  }

  #sharedAttempts(attempt: ParsedAttempt): Promise<ParsedAttempt[]> | undefined {
    return this.lookup
      .sharedRecords(attempt)
      ?.then((records) =>
        records.map(({ name, variant }) => ({ ...attempt, name, spelling: name, variant, tokens: NO_TOKENS })),
      );
  }
}

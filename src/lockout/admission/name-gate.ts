import { StoreUnavailableError } from '../../errors.js';
import type { Context } from '../context.js';
import { belongsTo, type DeviceToken } from '../devices.js';
import { type Directory, isEnabled, nameSubject, type Subject } from '../directory.js';
import { type Claim, DISABLED, isDisabled, isTrusted, type Refusal, refusalOf, reserve } from '../policy/attempt.js';
import { DEVICES, type LockRecord, purseOf } from '../policy/record.js';
import { type Column, owned } from '../state/column.js';
import type { Ledger } from '../state/ledger.js';
import { BUSY, type Lane, Lanes } from './lanes.js';
import { Sightings } from './sightings.js';
import { abandon, Slot } from './slot.js';
import type { Ticket } from './ticket.js';

/** Whom a ticket is about, as read at `at`. */
export interface Lookup {
  readonly subject: Subject;
  readonly privileged: boolean;
  readonly at: number;
  readonly changes: number;
}

/** Leave to run a check. An attempt that is not rate-limited has no slot. */
export interface Admitted {
  readonly lookup: Lookup;
  readonly slot: Slot | undefined;
  readonly record: LockRecord;
}

/** `'untrusted'`: the ticket came as a device, but none of its tokens counts for this account. */
export type Turned = Refusal | 'untrusted';

type SharedLookup = { typed: string; arrivals: number; at: number; result: Promise<Lookup> };

const FULL: Refusal = { reason: 'full' };

/** Admits attempts to the budget of an account or a name. */
export class NameGate {
  readonly #lanes: Lanes<SharedLookup>;
  readonly #sightings: Sightings;

  constructor(
    private readonly context: Context,
    private readonly ledger: Ledger,
    private readonly directory: Directory,
    private readonly column: Column,
  ) {
    this.#lanes = new Lanes(context, context.settings.rules.limit);
    this.#sightings = new Sightings(context, directory, column);
  }

  /** The answer, if this process knows it well enough to give it with nothing asked. */
  known(ticket: Ticket, asDevice: boolean, now: number): Turned | undefined {
    const sighting = this.#sightings.guess(ticket);
    if (!sighting || !this.#sightings.isCurrent(ticket, sighting, now)) return undefined;
    return this.#judge(ticket, sighting.subject, sighting.record, asDevice, now);
  }

  /** As `known`, but brings an old sighting up to date. `undefined` at once if there is none that would refuse. */
  recall(ticket: Ticket, asDevice: boolean): Promise<Turned | undefined> | Turned | undefined {
    const { now } = this.context.settings;
    const judge = (seen = this.#sightings.guess(ticket)): Turned | undefined =>
      seen && this.#judge(ticket, seen.subject, seen.record, asDevice, now());
    const sighting = this.#sightings.guess(ticket);
    const turned = sighting && judge(sighting);
    if (!turned || this.#sightings.isCurrent(ticket, sighting, now())) return turned;
    return this.#sightings.update(ticket, sighting).then(() => judge());
  }

  /** Reserves a slot, waiting for one if all are in flight. */
  async admit(ticket: Ticket, asDevice: boolean): Promise<Admitted | Turned> {
    // The owner's devices do not queue behind strangers.
    const side = !ticket.limited ? '-' : asDevice && ticket.familiar ? '+' : (purseOf(ticket.scope) ?? '');
    const lane = this.#lanes.enter(side ? `${side}\0${ticket.name}` : ticket.name);
    if (!lane) return BUSY;
    const place = lane.arrivals;
    let result: Admitted | Turned | undefined;
    try {
      result = await lane.take(ticket.arrivedAt, async () => {
        const recalled = this.recall(ticket, asDevice);
        const turned = recalled && (await recalled);
        return turned ?? this.#reserve(ticket, await this.#lookUp(ticket, lane, place), lane, asDevice);
      });
      return result;
    } finally {
      if (!(typeof result === 'object' && 'slot' in result && result.slot)) lane.leave();
    }
  }

  /** Notes a record that now turns attempts away. */
  sight(ticket: Ticket, lookup: Lookup, record: LockRecord): void {
    this.#sightings.add(ticket, lookup.subject, record, lookup);
  }

  #judge(ticket: Ticket, subject: Subject, record: LockRecord, asDevice: boolean, now: number): Turned | undefined {
    if (!isEnabled(subject) || isDisabled(record, now)) return DISABLED;
    if (!ticket.limited) return undefined;
    if (!asDevice) return refusalOf(record, purseOf(ticket.scope), now);
    return this.#deviceOf(ticket, subject, record) ? refusalOf(record, DEVICES, now) : 'untrusted';
  }

  #deviceOf({ tokens }: Ticket, { key }: Subject, record: LockRecord): DeviceToken | undefined {
    return tokens.find((token) => belongsTo(token, key) && isTrusted(record, token, this.context.settings.rules));
  }

  /** A lookup that began after an attempt arrived is as good as its own, so a burst costs the accounts one or two. */
  #lookUp(ticket: Ticket, lane: Lane<SharedLookup>, place: number): Promise<Lookup> | Lookup {
    const { typed, name } = ticket;
    const { settings, changes } = this.context;
    const at = settings.now();
    if (!settings.accounts && !settings.privileged)
      return { subject: nameSubject(name), privileged: false, at, changes };
    const { shared } = lane;
    if (shared?.typed === typed && place <= shared.arrivals && at - shared.at < 1000) return shared.result;
    const ask = async (): Promise<Lookup> => {
      try {
        const subject = await this.directory.resolve(typed, name);
        this.#sightings.found(ticket, subject);
        const late = (): Error => new Error('"privileged" did not answer within attemptTimeout.');
        const asked = settings.privileged && this.directory.isPrivileged(subject);
        const privileged = asked ? await this.context.deadlines.race(asked, settings.attemptTimeout, late) : false;
        return { subject, privileged, at, changes };
      } catch (error) {
        // All who are waiting fail with it, rather than each waiting out the deadline in turn.
        if (lane.shared) lane.shared = { ...lane.shared, arrivals: lane.arrivals, at: settings.now() };
        throw error;
      }
    };
    lane.shared = { typed, arrivals: lane.arrivals, at, result: ask() };
    return lane.shared.result;
  }

  async #reserve(
    ticket: Ticket,
    lookup: Lookup,
    lane: Lane<SharedLookup>,
    asDevice: boolean,
  ): Promise<Admitted | Turned | 'wait'> {
    const { rules, attemptTimeout } = this.context.settings;
    const { subject } = lookup;
    const id = this.context.newId();
    const wasDown = this.context.link.down;
    let claim: Claim | undefined;
    const { record, decision } = await this.ledger
      .update<Turned | 'reserved' | 'wait' | 'exempt'>(subject.key, (record, now) => {
        const turned = this.#judge(ticket, subject, record, asDevice, now);
        if (turned || !ticket.limited) return [record, turned ?? 'exempt'];
        if (this.#storeIsFull(now) && !asDevice) return [record, FULL];
        const until = now + attemptTimeout;
        const lease = asDevice ? { id, until, device: this.#deviceOf(ticket, subject, record)?.id } : { id, until };
        claim = { lease, scope: ticket.scope };
        const [next, decision] = reserve(record, claim, rules, now);
        return [next === record ? record : owned(next, subject), decision];
      })
      .catch((error) => {
        if (error instanceof StoreUnavailableError && claim && !wasDown) abandon(this.ledger, subject.key, claim);
        throw error;
      });
    if (decision === 'wait' || decision === FULL) return decision;
    if (decision === 'exempt') return { lookup, record, slot: undefined };
    if (decision === 'reserved')
      return { lookup, record, slot: new Slot(this.ledger, rules, subject.key, claim as Claim, lane) };
    if (decision !== DISABLED || !subject.account) {
      this.sight(ticket, lookup, record);
      return decision;
    }
    const standing = await this.column.reconcile(subject, record);
    const fresh = { ...lookup, subject: { ...subject, account: { ...subject.account, enabled: standing.enabled } } };
    if (standing.enabled && !isDisabled(standing.record, this.context.settings.now())) {
      return this.#reserve(ticket, fresh, lane, asDevice);
    }
    this.sight(ticket, fresh, standing.record);
    return DISABLED;
  }

  /** Whether a bounded store is out of room for locks and set to refuse. Warns when it is out of room at all. */
  #storeIsFull(now: number): boolean {
    const pressure = this.context.settings.store.pressure?.(now);
    if (!pressure) return false;
    const effect =
      pressure === 'refusing'
        ? 'Every name without a trusted device is refused until a lock ends.'
        : 'Each new lock drops the one that ends soonest.';
    this.context.events.warn(
      'STORE_FULL',
      `The memory store has reached maxLocks. ${effect} Raise it, or use a shared store.`,
    );
    return pressure === 'refusing';
  }
}

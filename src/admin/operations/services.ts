import { LockoutError } from '../../errors.js';
import { type FirewallInternals, internalsOf } from '../../firewall/internals.js';
import type { Firewall } from '../../firewall/types.js';
import { ADMINISTRATION, type LockoutAdministration } from '../../lockout/administration.js';
import { lockoutInternals } from '../../lockout/internals.js';
import type { Lockout } from '../../lockout/types.js';
import { asInput } from '../../options/check.js';
import { parseDuration } from '../../options/duration.js';
import { type Page, type Paging, page, pageSize } from '../../options/paging.js';

const LOCKOUT_VERSION: LockoutAdministration['version'] = 1;
const FIREWALL_VERSION: FirewallInternals['version'] = 1;

/** What is administered: a lockout, a firewall, or both. Asking for a part that is missing throws. */
export class Services {
  readonly has: { lockout: boolean; firewall: boolean };
  readonly #lockout: Lockout | undefined;
  readonly #firewall: Firewall | undefined;

  /** `owner` begins error messages, as in `createAdmin`. */
  constructor(owner: string, { lockout, firewall }: { lockout?: Lockout; firewall?: Firewall }) {
    if (lockout === undefined && firewall === undefined) {
      throw new TypeError(`${owner} needs "lockout" (from createLockout), "firewall" (from createFirewall), or both.`);
    }
    if (lockout !== undefined) {
      lockoutInternals(lockout, `${owner}: lockout`);
      checkVersion('lockout', administrationIn(lockout)?.version, LOCKOUT_VERSION);
    }
    if (firewall !== undefined) checkVersion('firewall', internalsOf(firewall).version, FIREWALL_VERSION);
    this.has = { lockout: lockout !== undefined, firewall: firewall !== undefined };
    this.#lockout = lockout;
    this.#firewall = firewall;
  }

  get lockout(): Lockout {
    if (this.#lockout) return this.#lockout;
    throw new LockoutError('This needs a "lockout", and none is configured.', 'NO_LOCKOUT', 404);
  }

  get firewall(): Firewall {
    if (this.#firewall) return this.#firewall;
    throw new LockoutError('This needs a "firewall", and none is configured.', 'NO_FIREWALL', 404);
  }

  get lockoutAdmin(): LockoutAdministration {
    return administrationIn(this.lockout) as LockoutAdministration;
  }

  get firewallInternals(): FirewallInternals {
    return internalsOf(this.firewall);
  }

  now(): number {
    return this.has.lockout ? this.lockoutAdmin.settings.now() : this.firewallInternals.now();
  }
}

function administrationIn(lockout: Lockout): LockoutAdministration | undefined {
  return (lockout as { [ADMINISTRATION]?: LockoutAdministration })[ADMINISTRATION];
}

/** A release that has no version here is the oldest. */
function checkVersion(part: string, found: number | undefined, needed: number): void {
  if (found === needed) return;
  const age = (found ?? 0) < needed ? 'an older' : 'a newer';
  throw new TypeError(
    `The ${part} was made by ${age} release of passport-lockout, which this one cannot administer. ` +
      'Use the copy that the application has installed: in its folder, run "npx passport-lockout".',
  );
}

/** Who asks for a change, and why. */
export interface Change {
  by: string;
  reason?: string;
  /** How long a ban lasts. */
  for?: string | number;
  /** In the console: the logged-in user, and the address at which the firewall sees them. */
  caller?: { user: unknown; address(): string | undefined };
  /** It came from a form. A person is asked before an earlier ban or a list is lost, and a program is only told. */
  byForm?: boolean;
  /** Answers the question that the same change was refused with. */
  confirm?: boolean;
}

/** A sentence for a person, with its names already made safe to show. */
export type ChangeResult = { message: string };

/** The change must be asked for again with `confirm`. `heading` and `button` are for the page that asks. */
export class Question extends LockoutError {
  constructor(
    message: string,
    readonly heading: string,
    readonly button: string,
  ) {
    super(message, 'CONFIRMATION_NEEDED', 409);
  }
}

export function shutsOneselfOut(message: string): Question {
  const undo = 'Another administrator, or the passport-lockout command on the server, can undo it.';
  return new Question(`${message} ${undo}`, 'You are about to shut yourself out', 'Shut me out');
}

/** When the ban that is asked for would end. */
export function endOf(change: Change, now: number): number {
  return now + asInput(() => parseDuration('"for"', change.for ?? 'forever', { forever: true }));
}

export function banOptions(change: Change): Pick<Change, 'by' | 'reason' | 'for'> {
  return { by: change.by, reason: change.reason, for: change.for };
}

/** Milliseconds that one page may spend on a search that finds little. */
const SEARCH_TIME_LIMIT = 400;

/** A store's pages may be short or empty. This reads on until the page is full, the listing ends, or time is up. */
export async function fillPage<T>(list: (paging: Paging) => Promise<Page<T>>, paging: Paging): Promise<Page<T>> {
  const limit = pageSize(paging);
  const deadline = performance.now() + SEARCH_TIME_LIMIT;
  const items: T[] = [];
  let { cursor } = paging;
  do {
    const found = await list({ cursor, limit: limit - items.length });
    items.push(...found.items);
    cursor = found.next;
  } while (cursor !== undefined && items.length < limit && performance.now() < deadline);
  return page(items, cursor);
}

import { LockoutError } from '../../errors.js';
import { type FirewallInternals, internalsOf } from '../../firewall/internals.js';
import type { Firewall } from '../../firewall/types.js';
import { type LockoutInternals, lockoutInternals } from '../../lockout/internals.js';
import type { Lockout } from '../../lockout/types.js';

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
    if (lockout !== undefined) lockoutInternals(lockout, `${owner}: lockout`);
    if (firewall !== undefined) internalsOf(firewall);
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

  get lockoutInternals(): LockoutInternals {
    return lockoutInternals(this.lockout);
  }

  get firewallInternals(): FirewallInternals {
    return internalsOf(this.firewall);
  }

  now(): number {
    return this.has.lockout ? this.lockoutInternals.settings.now() : this.firewallInternals.now();
  }
}

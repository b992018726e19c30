import type { Emitter } from '../events.js';
import { badOption } from '../options/check.js';
import { AddressGate } from './admission/address-gate.js';
import { Admission } from './admission/admission.js';
import { NameGate } from './admission/name-gate.js';
import { Attempts } from './attempts.js';
import { Context } from './context.js';
import { Directory } from './directory.js';
import { Reports } from './reports.js';
import type { Settings } from './settings.js';
import { Allowlist } from './state/allowlist.js';
import { Column } from './state/column.js';
import { Ledger } from './state/ledger.js';
import { Mirrors } from './state/mirrors.js';
import type { Lockout, LockoutEvents } from './types.js';

/** The parts of one lockout, wired together. */
export interface Parts {
  readonly context: Context;
  readonly directory: Directory;
  readonly ledger: Ledger;
  readonly column: Column;
  readonly allowlist: Allowlist;
  readonly mirrors: Mirrors;
  readonly reports: Reports;
  readonly admission: Admission;
}

/** What the Strategy, the pages and the console reach behind the public `Lockout`. */
export interface Engine extends Parts {
  readonly settings: Settings;
  readonly events: Emitter<LockoutEvents>;
  readonly attempts: Attempts;
}

// Registered, because the command line may load another copy of the package than the config file does.
export const ENGINE = Symbol.for('passport-lockout.engine');

export function buildEngine(settings: Settings): Engine {
  const context = new Context(settings);
  const directory = new Directory(context);
  const ledger = new Ledger(context, context.link.space('names'), settings.rules.within);
  const column = new Column(context, ledger, directory);
  const mirrors = new Mirrors(context);
  mirrors.addBans(ledger);
  const allowlist = new Allowlist(context, mirrors);
  const addresses = settings.perAddress && new AddressGate(context, settings.perAddress);
  const admission = new Admission(context, new NameGate(context, ledger, directory, column), addresses);
  const reports = new Reports(context);
  const parts = { context, directory, ledger, column, allowlist, mirrors, reports, admission };
  return { ...parts, settings, events: context.events, attempts: new Attempts(parts) };
}

export function isLockout(value: unknown): value is Lockout {
  return typeof value === 'object' && value !== null && ENGINE in value;
}

/** `name` is the option's or argument's, for the error. */
export function engineOf(lockout: Lockout, name = 'lockout'): Engine {
  if (!isLockout(lockout)) throw badOption(name, 'the result of createLockout()', lockout);
  return (lockout as unknown as { [ENGINE]: Engine })[ENGINE];
}

import type { Block } from '../address/range.js';
import { badOption } from '../options/check.js';
import type { Store } from '../stores/contract.js';
import type { AuditLog, Note } from '../sync/audit-log.js';
import type { HourlyTotals } from '../sync/hourly-totals.js';
import type { ListOperations } from './lists/operations.js';
import type { RulesInForce } from './rules/active-rules.js';
import type { Ban, BanStatus, Firewall, FirewallOptions, FirewallStats } from './types.js';

// Registered, so that it is found even where two copies of the package are loaded.
export const INTERNALS = Symbol.for('passport-lockout.firewall');

/** Whose address is meant: the host's own Node request, or, where the host has none, the address as text. */
export type Caller = object | string;

/** What the console, the command line and the metrics need beyond the public interface. */
export interface FirewallInternals {
  /** Raise it with any change here that the command of another release would misread. */
  readonly version: 1;
  /** Actions: `ban`, `unban`, `import` and `remove-list`. */
  readonly audit: AuditLog;
  /** Over all processes: the series `bans`, and the rankings `clients` and `paths` of what rules counted. */
  readonly activity: HourlyTotals;
  readonly shared: boolean;
  readonly store: Store;
  readonly storeTimeout: number;
  readonly namespace: string;
  /** To hand to `checkConfig`. */
  readonly conditions: FirewallOptions['conditions'];
  now(): number;
  prune(onProgress?: (deleted: number) => void): Promise<number>;
  /** The caller's address in its usual spelling, or `undefined` if it has none. */
  addressOf(caller: Caller): string | undefined;
  storeIsUp(): boolean;
  /** Begins to load the rules and the bans, as reading `ready` does. */
  start(): void;
  /** As `status`, among the bans that cover the whole block. */
  statusOfBlock(block: Block): Promise<BanStatus>;
  /** Every ban that shares an address with the range: those that cover it, then those within it. Lists' entries too. */
  overlapping(range: string): AsyncIterable<Ban>;
  /** The manual bans that a ban of this range would replace. */
  replacedBy(range: string): Promise<Ban[]>;
  /** Waits for the config, but not for the bans, and does not reject. */
  rules(): Promise<RulesInForce>;
  /** `stats()` without the rankings, at once. */
  counters(): Omit<FirewallStats, 'clients' | 'paths'>;
  /** As the public one, but tells how many bans it lifted. */
  unban(target: string, options?: Note & { inside?: boolean }): Promise<number>;
  /** How many manual and automatic bans lie within the range. */
  countInside(range: string): Promise<number>;
  /** The public one without a name. */
  import: ListOperations['importAsBans'];
}

export function internalsOf(firewall: Firewall): FirewallInternals {
  const internals = (firewall as { [INTERNALS]?: FirewallInternals } | undefined)?.[INTERNALS];
  if (internals) return internals;
  throw badOption('firewall', 'the result of createFirewall()', firewall);
}

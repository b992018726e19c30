import type { IncomingMessage } from 'node:http';
import type { Block } from '../address/range.js';
import { badOption } from '../options/check.js';
import type { Duration } from '../options/duration.js';
import type { AuditLog, Note } from '../sync/audit-log.js';
import type { HourlyTotals } from '../sync/hourly-totals.js';
import type {
  BanStatus,
  ConfigProblem,
  Firewall,
  FirewallOptions,
  FirewallStats,
  ImportResult,
  RuleStats,
} from './types.js';

// Registered, so that it is found even where two copies of the package are loaded.
export const INTERNALS = Symbol.for('passport-lockout.firewall');

export interface RulesInForce {
  /** Absent for a config that was given as an object. */
  file?: string;
  loadedAt?: Date;
  /** Why the last change to a file did not load. */
  error?: ConfigProblem;
  /** Each allow entry in words. */
  allow: string[];
  /** The figures are this process's. */
  rules: (RuleStats & { description: string; dryRun: boolean; challenge: boolean })[];
}

/** What the console, the command line and the metrics need beyond the public interface. */
export interface FirewallInternals {
  /** Actions: `ban`, `unban` and `import`. */
  readonly audit: AuditLog;
  /** Over all processes: the series `bans`, and the rankings `clients` and `paths` of what rules counted. */
  readonly activity: HourlyTotals;
  readonly shared: boolean;
  readonly namespace: string;
  /** To hand to `checkConfig`. */
  readonly conditions: FirewallOptions['conditions'];
  now(): number;
  prune(onProgress?: (deleted: number) => void): Promise<number>;
  /** The request's address in its usual spelling, or `undefined` if it has none. */
  addressOf(req: IncomingMessage): string | undefined;
  /** Whether a ban of `ipOrRange` would shut out this request. Throws `BAD_INPUT` if it cannot be read. */
  covers(ipOrRange: string, req: IncomingMessage): boolean;
  storeIsUp(): boolean;
  /** Begins to load the rules and the bans, as reading `ready` does. */
  start(): void;
  /** As `status`, among the bans that cover the whole block. */
  statusOfBlock(block: Block): Promise<BanStatus>;
  /** Waits for the config, but not for the bans, and does not reject. */
  rules(): Promise<RulesInForce>;
  /** `stats()` without the rankings, at once. */
  counters(): Omit<FirewallStats, 'clients' | 'paths'>;
  /** As the public one, but tells whether there was a ban to lift. */
  unban(target: string, note?: Note): Promise<boolean>;
  import(
    list: string | Uint8Array,
    options?: Note & { for?: Duration },
    onProgress?: (done: number, total: number) => void,
  ): Promise<ImportResult>;
}

export function internalsOf(firewall: Firewall): FirewallInternals {
  const internals = (firewall as { [INTERNALS]?: FirewallInternals } | undefined)?.[INTERNALS];
  if (internals) return internals;
  throw badOption('firewall', 'the result of createFirewall()', firewall);
}

export interface SampleRequest {
  /** Default: 192.0.2.1. */
  ip?: string;
  /** Default: GET. */
  method?: string;
  /** With its query, if any. Default: `/`. */
  path?: string;
  headers?: Record<string, string>;
  /** Whether it has an established session. */
  session?: boolean;
  /** Its confirmed name in reverse DNS. A check asks no DNS server. */
  hostname?: string;
}

export interface ConfigCheck {
  /** `matches` is present if a sample was given. A request that an allow entry matches is counted by no rule. */
  allow: { description: string; matches?: boolean }[];
  rules: { id: string; description: string; matches?: boolean }[];
}

/**
 * Loads and validates a config file by itself. Rejects with a `LockoutError` of code `BAD_CONFIG` whose message has
 * the file, the line and the cause, and with `BAD_INPUT` for a sample that cannot be read.
 */
export async function checkConfig(
  file: string,
  sample?: SampleRequest,
  conditions?: FirewallOptions['conditions'],
): Promise<ConfigCheck> {
  return (await import('./config/check.js')).check(file, sample, conditions);
}

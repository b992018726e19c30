import type { Duration } from '../../../options/duration.js';

type Patterns = string | RegExp | readonly (string | RegExp)[];

/** Keys side by side must all match. A list matches if any of its items does. */
export interface Condition {
  /** An address, a CIDR block, or `first-last`. */
  ip?: string | readonly string[];
  /** The client's name in reverse DNS, confirmed forward unless `confirm` is false. */
  hostname?: Patterns | { pattern: Patterns; confirm?: boolean };
  /** Whether the request came with an established session. */
  session?: boolean;
  path?: Patterns;
  method?: Patterns;
  userAgent?: Patterns;
  header?: Record<string, Patterns>;
  param?: Record<string, Patterns>;
  /** Properties of `req` or `res.locals`. */
  attribute?: Record<string, Patterns>;
  all?: readonly Condition[];
  any?: readonly Condition[];
  not?: Condition | readonly Condition[];
  /** One of your own, from the `conditions` option. */
  [name: string]: unknown;
}

export interface RuleConfig {
  /** Counters and bans follow it through reloads. */
  id: string;
  /** Default: `'ip'`. */
  by?: 'ip' | 'session';
  /** Default: every request. */
  when?: Condition;
  /** Default: `'requests'`. */
  count?: 'requests' | 'failures' | 'aborts' | { status: number | readonly number[] };
  /** This many are allowed, and the next one bans. */
  limit: number;
  within: Duration;
  /** One duration, or a ladder for repeat offenders whose last step repeats. */
  banFor: Duration | readonly Duration[];
  /** A person may solve a challenge to get back in. Needs the `secret` option. */
  challenge?: boolean;
  /** Report through the `wouldBan` event, and never ban. */
  dryRun?: boolean;
}

export type PresetName = 'failed-logins' | 'closed-early' | 'bad-requests' | 'server-errors';

export interface FirewallConfig {
  /** A request that matches any of these is never counted, and passes automatic bans. */
  allow?: readonly Condition[];
  /** Ready-made rules: by name, or as `{ id: name }` with the settings to change. */
  presets?: readonly (PresetName | (Partial<RuleConfig> & { id: PresetName }))[];
  rules?: readonly RuleConfig[];
  /** How long a solved challenge lasts. Default: `'30m'`. */
  passFor?: Duration;
  /** After this many refusals, a client gets a status with no body. Default: 0, which is never. */
  silentAfter?: number;
  /** Default: `[401, 403]`. */
  failureStatuses?: readonly number[];
  /** IPv6 clients are counted and banned by this prefix. Default: 56. */
  ipv6Prefix?: number;
}

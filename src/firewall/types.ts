import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server } from 'node:net';
import type { ChallengeProvider } from '../challenge/provider.js';
import type { Emitter, Listenable, Warning } from '../events.js';
import type { Duration } from '../options/duration.js';
import type { Page, Paging } from '../options/paging.js';
import type { Store } from '../stores/contract.js';
import type { Note } from '../sync/audit-log.js';

/** The part of `node:dns/promises` that the `hostname` condition uses. */
export interface Resolver {
  reverse(ip: string): Promise<string[]>;
  /** With it, a failing server is told from an address without a name. */
  resolvePtr?(hostname: string): Promise<string[]>;
  resolve4(hostname: string): Promise<string[]>;
  resolve6(hostname: string): Promise<string[]>;
}

/** A condition of your own. `value` is what the config has under its name. */
export type CustomCondition = {
  // A method, so that a function may declare its framework's request type.
  test(req: IncomingMessage, value: unknown, res: ServerResponse): boolean | Promise<boolean>;
}['test'];

export interface FirewallOptions {
  /** An object, a YAML, JSON or Cinderella XML file, or a list of files of which the first that loads wins. */
  config: FirewallConfig | string | URL | readonly (string | URL)[];
  /** Default: `memoryStore()`. */
  store?: Store;
  /** At least 16 characters, or a list for rotation in which the first signs. Needed for challenges. */
  secret?: string | readonly string[];
  /** Default: `altcha()`. */
  challenge?: ChallengeProvider;
  /** Your own conditions, by the name that the config uses. */
  conditions?: Record<string, CustomCondition>;
  /** The client's address. Default: the framework's `req.ip`, else the socket's. */
  clientIp?(req: IncomingMessage): string | string[] | undefined;
  /** Default: `node:dns/promises`. */
  resolver?: Resolver;
  /** A folder of templates that replace the built-in ones of the same name. */
  views?: string;
  /** The language of the pages: a tag, `'auto'` for the browser's, or a function that gives a tag. Default: `'en'`. */
  locale?: string | ((req: IncomingMessage) => string | undefined);
  /** Texts that replace the pages' own, by language and key. */
  messages?: Readonly<Record<string, Readonly<Record<string, string>>>>;
  /** How long a store call may take before it counts as an outage. The first may take 10 s. Default: `'1s'`. */
  storeTimeout?: Duration;
  /** How long the audit log keeps an entry, or `'forever'`. Default: `'90d'`. */
  auditRetention?: Duration;
  /** Separates firewalls on one store. Default: `'default'`. */
  namespace?: string;
  /** The clock. Default: `Date.now`. */
  now?: () => number;
}

export type Ban = Note & {
  /** An address, a CIDR block, or `session:` and a hash. `unban` takes it as it is. */
  target: string;
  /** Whether a rule made it. */
  automatic: boolean;
  rule?: string;
  /** The named list that holds it. Only `status` gives such a ban. */
  list?: string;
  since: Date;
  /** Absent for a ban without end. */
  until?: Date;
};

/** For a banned address, the ban that holds: a manual one, a list's or a rule's, in that order, then the longest. */
export type BanStatus = { banned: boolean } & Partial<Ban>;

export type ExportFormat = 'ipv4' | 'ipv6' | 'nftables' | 'ipset';

/** Lines that hold an address and ban nothing. `first` is the number of the first of them. */
export type LeftOut = { reason: 'allowed' | 'comment' | 'other-set'; count: number; first: number };

/** In CIDR blocks. `skipped` were already banned for at least as long. `leftOut` is absent if no line was. */
export type ImportResult = { added: number; skipped: number; leftOut?: LeftOut[] };

/** What an import without a name adds to its result, where there is something to tell. */
export type ImportRemarks = {
  /** The format of the list, unless it is plain. */
  format?: string;
  /** How many of its entries hold loopback, private, link-local or shared addresses. */
  local?: number;
};

export type ListImportOptions = Note & {
  /** The list to replace, or to create. */
  name: string;
  for?: Duration;
  /** Keeps local addresses in the list, and accepts an empty one. */
  force?: boolean;
  /** Gives the result, and changes nothing. */
  dryRun?: boolean;
  /** Where a file has several: a column's name or its number from 1, a JSON key, or the name of an ipset. */
  column?: string | number;
};

/** `skipped` were on the list already. `spared` entries held local addresses, which were left out. */
export type ListImportResult = ImportResult & { removed: number; spared: number; format: string };

/** `size` is in CIDR blocks, and `since` is the time of the last import. */
export type NamedList = Note & { name: string; size: number; since: Date; until?: Date };

export type RuleStats = {
  id: string;
  /** Requests or responses that the rule counted. */
  hits: number;
  /** Bans that it made or, with `dryRun`, would have made. */
  bans: number;
  /** Requests that its bans turned away. */
  refused: number;
};

/** What this process has seen since it started. */
export interface FirewallStats {
  requests: number;
  refused: number;
  /** The bans in force, from all processes. */
  bans: { manual: number; automatic: number };
  rules: RuleStats[];
  /** The ten busiest of the last 24 hours. Under heavy traffic a count may be low, never high. */
  clients: { client: string; count: number }[];
  paths: { path: string; count: number }[];
}

/** Why a config did not load. `message` has the file, the line and the cause in one sentence. */
export type ConfigProblem = { message: string; file?: string; line?: number; cause: string };

export interface FirewallEvents {
  /** This process made a ban. An import gives one `imported` instead. */
  banned: Ban;
  unbanned: Note & { target: string };
  imported: Note & ImportResult & { list?: string; removed?: number; spared?: number };
  listRemoved: Note & { list: string };
  /** A client passed the limit of a `dryRun` rule. */
  wouldBan: { target: string; rule: string };
  /** A request was turned away. Without `rule` or `list`, by a manual ban. */
  refused: { ip: string; path: string; status: number; rule?: string; list?: string };
  /** Someone answered a challenge. */
  challenge: { ip: string; solved: boolean };
  reloaded: { file: string };
  /** A config file did not load. The rules in force stay. */
  configError: ConfigProblem;
  storeError: { error: unknown };
  warning: Warning;
}

export type FirewallEmitter = Emitter<FirewallEvents>;

export interface Firewall extends Listenable<FirewallEvents> {
  /**
   * Resolves once the rules and, unless the store is down, the bans are loaded. Rejects if no config loads. Loading
   * begins when this or `middleware` is first read.
   */
  readonly ready: Promise<void>;
  /** Connect-style. Requests that come before `ready` wait for it. */
  readonly middleware: (req: IncomingMessage, res: ServerResponse, next: (error?: unknown) => void) => void;
  /** Guards WebSocket upgrades, counts malformed HTTP as status 400, and drops the sockets of banned clients. */
  attach(server: Server): void;
  /** Counts this request as a failure, whatever status it ends with. */
  markFailure(req: object): void;
  /** Bans an address, a CIDR block or `first-last`; without `for`, for good. */
  ban(ipOrRange: string, options?: Note & { for?: Duration }): Promise<void>;
  /** Lifts the bans of this target, with `inside` also those within it, and clears its counts. A wider ban stays. */
  unban(target: string, note?: Note & { inside?: boolean }): Promise<void>;
  status(ip: string): Promise<BanStatus>;
  /** The bans in force. `search` is looked for in the target, the rule, `by` and `reason`, in any letter case. */
  list(query?: { search?: string; automatic?: boolean } & Paging): Promise<Page<Ban>>;
  export(format: ExportFormat): Promise<string>;
  /** Replaces the list of this name, all at once, or leaves it as it is if a line cannot be read. */
  import(list: string | Uint8Array, options: ListImportOptions): Promise<ListImportResult>;
  /** Bans every address of a list, or none if a line cannot be read. Give a file's bytes to have them decoded. */
  import(
    list: string | Uint8Array,
    options?: Note & { for?: Duration; dryRun?: boolean; column?: string | number },
  ): Promise<ImportResult & ImportRemarks>;
  /** The named lists in force. */
  lists(): Promise<NamedList[]>;
  /** Gives whether there was such a list. */
  removeList(name: string, note?: Note): Promise<boolean>;
  stats(): Promise<FirewallStats>;
  /** Finishes background writes and stops timers. Leaves your clients open. */
  close(): Promise<void>;
}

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

import type { ConfigProblem, FirewallEmitter, Resolver, RuleStats } from '../types.js';
import { type ConditionServices, compile, MAYBE, NO, type Test, uses } from './conditions.js';
import { ConfigWatcher } from './config/files.js';
import { type CheckedConfig, type CheckedRule, type ConfigFeatures, readConfig } from './config/read.js';
import type { ConfigError } from './config/values.js';
import { describeCondition, describeRule } from './describe.js';
import { ReverseDns } from './reverse-dns.js';
import { RuleIndex } from './rule-index.js';

const MAX_WARNINGS = 20;

export type Rule = CheckedRule & { test: Test; stats: RuleStats };

/** One config, ready to run. A reload replaces it whole. */
export interface RuleSet {
  settings: CheckedConfig;
  allows: Test;
  rules: Rule[];
  index: RuleIndex<Rule>;
  byId: Map<string, Rule>;
  usesSessions: boolean;
}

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

/** The rules in force, from the config object or from the files as they change. */
export class ActiveRules {
  /** Until `loaded`, one without rules. */
  ruleSet: RuleSet;
  loaded = false;
  #ready: Promise<void> | undefined;
  readonly #services: ConditionServices;
  readonly #watcher: ConfigWatcher | undefined;
  #origin: { file?: string; loadedAt?: Date; error?: ConfigProblem } = {};

  constructor(
    config: CheckedConfig | string[],
    features: ConfigFeatures,
    resolver: Resolver,
    private readonly now: () => number,
    private readonly events: FirewallEmitter,
  ) {
    const warn = events.warn.bind(events);
    this.#services = { reverseDns: new ReverseDns(resolver, now, warn), warn };
    this.ruleSet = this.#compile(readConfig({}, features));
    if (!Array.isArray(config)) {
      this.#adopt(config);
      return;
    }
    this.#watcher = new ConfigWatcher(config, features, {
      onLoad: (settings, file) => {
        this.#adopt(settings, file);
        this.#warnOfSlips();
      },
      onError: (error) => this.#report(error),
    });
  }

  /** Reads the files. Rejects if no config loads. */
  load(): Promise<void> {
    if (this.#ready) return this.#ready;
    // Not in the constructor, before anybody could listen.
    this.#warnOfSlips();
    this.#ready = this.#watcher?.start() ?? Promise.resolve();
    this.#ready.catch((error: ConfigError) => {
      this.#origin.error = error.problem;
    });
    return this.#ready;
  }

  /** The rules after the first try at loading them. */
  async settled(): Promise<RuleSet> {
    await this.load().catch(() => {});
    return this.ruleSet;
  }

  async describe(): Promise<RulesInForce> {
    const { settings, rules } = await this.settled();
    return {
      ...this.#origin,
      allow: settings.allow.map((node) => describeCondition(node)),
      rules: rules.map((rule) => ({
        ...rule.stats,
        description: describeRule(rule),
        dryRun: rule.dryRun,
        challenge: rule.challenge,
      })),
    };
  }

  close(): void {
    this.#watcher?.close();
  }

  #adopt(settings: CheckedConfig, file?: string): void {
    const first = !this.loaded && !this.#origin.error;
    this.ruleSet = this.#compile(settings, this.ruleSet);
    this.loaded = true;
    this.#origin = { ...(file === undefined ? {} : { file }), loadedAt: new Date(this.now()) };
    if (file !== undefined && !first) this.events.emit('reloaded', { file });
  }

  #warnOfSlips(): void {
    for (const { message } of this.ruleSet.settings.warnings.slice(0, MAX_WARNINGS))
      this.events.warnAgain('FIREWALL_CONFIG_SUSPECT', message);
  }

  #report({ problem }: ConfigError): void {
    this.#origin.error = problem;
    if (this.events.hears('configError')) this.events.emit('configError', problem);
    else {
      // Not through `warn`, which would tell only of the first broken edit.
      this.events.warnAgain('FIREWALL_CONFIG_BROKEN', `${problem.message} The rules in force stay.`);
    }
  }

  #compile(settings: CheckedConfig, before?: RuleSet): RuleSet {
    const rules = settings.rules.map((rule) => ({
      ...rule,
      // A fault in a condition must neither let a client through nor, by itself, ban everyone.
      test: compile(rule.when, this.#services, NO),
      stats: before?.byId.get(rule.id)?.stats ?? { id: rule.id, hits: 0, bans: 0, refused: 0 },
    }));
    return {
      settings,
      allows: compile({ kind: 'any', children: settings.allow }, this.#services, MAYBE),
      rules,
      index: new RuleIndex(rules),
      byId: new Map(rules.map((rule) => [rule.id, rule])),
      usesSessions: rules.some(({ by, when }) => by === 'session' || uses(when, 'session')),
    };
  }
}

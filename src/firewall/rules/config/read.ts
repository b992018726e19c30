import { show } from '../../../options/check.js';
import { parseDuration, SECOND } from '../../../options/duration.js';
import type { CustomCondition, PresetName, RuleConfig } from '../../types.js';
import type { ConditionNode } from '../conditions.js';
import { ConditionReader } from './read-condition.js';
import {
  booleanAt,
  type ConfigWarning,
  choiceAt,
  InvalidConfig,
  integerAt,
  isMap,
  type KeyPath,
  listAt,
  mapAt,
  nameOf,
  oneOrMoreAt,
  refuse,
  textAt,
} from './values.js';

export interface CheckedRule {
  id: string;
  by: 'ip' | 'session';
  when: ConditionNode;
  /** A list is of statuses. */
  count: 'requests' | 'failures' | 'aborts' | number[];
  limit: number;
  within: number;
  banFor: number[];
  challenge: boolean;
  dryRun: boolean;
}

/** A config that has been read and checked. */
export interface CheckedConfig {
  allow: ConditionNode[];
  rules: CheckedRule[];
  passFor: number;
  silentAfter: number;
  failureStatuses: number[];
  ipv6Prefix: number;
  warnings: ConfigWarning[];
}

/** What the firewall's options make possible. */
export type ConfigFeatures = { conditions: Readonly<Record<string, CustomCondition>>; challenges: boolean };

export const PRESETS: Readonly<Record<PresetName, Omit<RuleConfig, 'id'>>> = {
  'failed-logins': { count: 'failures', limit: 9, within: '10m', banFor: '60s' },
  'closed-early': { count: 'aborts', limit: 3, within: '1s', banFor: '3d' },
  'bad-requests': { count: { status: 400 }, limit: 6, within: '2s', banFor: '1d' },
  'server-errors': { count: { status: 500 }, limit: 24, within: '1s', banFor: '1d' },
};

const KEYS = ['allow', 'presets', 'rules', 'passFor', 'silentAfter', 'failureStatuses', 'ipv6Prefix', '$schema'];
const RULE_KEYS = ['id', 'by', 'when', 'count', 'limit', 'within', 'banFor', 'challenge', 'dryRun'];
const MAX_RULES = 1000;

/** Throws a `InvalidConfig`. */
export function readConfig(value: unknown, features: ConfigFeatures): CheckedConfig {
  const config = mapAt([], value, KEYS);
  const warnings: ConfigWarning[] = [];
  const conditions = new ConditionReader(features.conditions, warnings);
  const ids = new Set<string>();
  const rule = (path: KeyPath, settings: unknown): CheckedRule => {
    const read = readRule(path, settings, conditions, warnings);
    if (ids.has(read.id)) throw new InvalidConfig(`Two rules have the id ${show(read.id)}.`, [...path, 'id']);
    if (ids.add(read.id).size > MAX_RULES) throw new InvalidConfig('There are more than 1,000 rules.', path);
    if (read.challenge && !features.challenges) {
      throw new InvalidConfig(`${nameOf(path)}.challenge needs the "secret" option of createFirewall.`, [
        ...path,
        'challenge',
      ]);
    }
    return read;
  };
  return {
    allow: listAt(['allow'], config.allow, (path, entry) => conditions.read(path, entry)),
    rules: [
      ...listAt(['presets'], config.presets, (path, preset) => rule(path, expand(path, preset))),
      ...listAt(['rules'], config.rules, rule),
    ],
    passFor: durationAt(['passFor'], config.passFor ?? '30m', warnings),
    silentAfter: integerAt(['silentAfter'], config.silentAfter ?? 0, 0),
    failureStatuses: listAt(['failureStatuses'], config.failureStatuses ?? [401, 403], statusAt),
    ipv6Prefix: integerAt(['ipv6Prefix'], config.ipv6Prefix ?? 56, 16, 128),
    warnings,
  };
}

function expand(path: KeyPath, preset: unknown): object {
  const changes = isMap(preset) ? preset : { id: preset };
  const id = choiceAt(isMap(preset) ? [...path, 'id'] : path, changes.id, Object.keys(PRESETS) as PresetName[]);
  return { ...PRESETS[id], ...changes, id };
}

function readRule(path: KeyPath, value: unknown, conditions: ConditionReader, warnings: ConfigWarning[]): CheckedRule {
  const rule = mapAt(path, value, RULE_KEYS);
  const lacking = ['id', 'limit', 'within', 'banFor'].find((key) => rule[key] === undefined);
  if (lacking) throw new InvalidConfig(`${nameOf(path)} needs "${lacking}".`, path);
  const at = (key: string): KeyPath => [...path, key];
  const id = textAt(at('id'), rule.id);
  if (id.length > 100 || /[\p{Cc}\p{Cs}]/u.test(id)) throw refuse(at('id'), 'one line of up to 100 characters', id);
  const always = rule.when === undefined || (isMap(rule.when) && Object.keys(rule.when).length === 0);
  return {
    id,
    by: choiceAt(at('by'), rule.by ?? 'ip', ['ip', 'session']),
    when: always ? { kind: 'all', children: [] } : conditions.read(at('when'), rule.when),
    count: isMap(rule.count)
      ? oneOrMoreAt([...at('count'), 'status'], mapAt(at('count'), rule.count, ['status']).status, statusAt)
      : choiceAt(at('count'), rule.count ?? 'requests', ['requests', 'failures', 'aborts']),
    limit: integerAt(at('limit'), rule.limit, 0, Number.MAX_SAFE_INTEGER),
    within: durationAt(at('within'), rule.within, warnings),
    banFor: oneOrMoreAt(at('banFor'), rule.banFor, (step, length) => durationAt(step, length, warnings, true)),
    challenge: booleanAt(at('challenge'), rule.challenge ?? false),
    dryRun: booleanAt(at('dryRun'), rule.dryRun ?? false),
  };
}

function durationAt(path: KeyPath, value: unknown, warnings: ConfigWarning[], forever = false): number {
  // 60, 900 and 3600 are seconds to their writers. Milliseconds come in thousands.
  if (typeof value === 'number' && value !== Infinity && value % SECOND !== 0) {
    const message = `${nameOf(path)} is ${value} milliseconds. Give it a unit, such as ${value}s or ${value}ms.`;
    warnings.push({ message, at: path });
  }
  try {
    return parseDuration(nameOf(path), value, { forever });
  } catch (error) {
    throw new InvalidConfig((error as Error).message, path);
  }
}

function statusAt(path: KeyPath, value: unknown): number {
  return integerAt(path, value, 100, 599);
}

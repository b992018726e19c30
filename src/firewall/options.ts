import dns from 'node:dns/promises';
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Languages } from '../http/messages.js';
import {
  badOption,
  checkClock,
  checkFunction,
  checkKeys,
  checkMethods,
  checkNamespace,
  show,
} from '../options/check.js';
import { parseDuration } from '../options/duration.js';
import { Signer } from '../options/secret.js';
import { STORE_METHODS } from '../stores/contract.js';
import { memoryStore } from '../stores/memory/index.js';
import { DEFAULT_STORE_TIMEOUT } from '../sync/circuit-breaker.js';
import { BUILT_IN_CONDITIONS } from './rules/conditions.js';
import { type CheckedConfig, type ConfigFeatures, readConfig } from './rules/config/read.js';
import { isMap } from './rules/config/values.js';
import type { FirewallOptions } from './types.js';

const KEYS = [
  'config',
  'store',
  'secret',
  'challenge',
  'conditions',
  'clientIp',
  'resolver',
  'views',
  'locale',
  'messages',
  'storeTimeout',
  'auditRetention',
  'namespace',
  'now',
];

const named = (option: string): string => `createFirewall: ${option}`;

export function checkOptions(options: FirewallOptions) {
  checkKeys('createFirewall', options, KEYS);
  const { secret, challenge, views, store = memoryStore(), resolver = dns } = options;
  const namespace = checkNamespace(named('namespace'), options.namespace ?? 'default');
  const features = { conditions: checkConditions(options.conditions ?? {}), challenges: secret !== undefined };
  if (challenge !== undefined) {
    checkMethods(named('challenge'), challenge, ['widget', 'verify'], 'the result of altcha() or siteverify()');
    if (secret === undefined) throw new TypeError(named('challenge needs "secret", which signs the passes.'));
  }
  if (
    views !== undefined &&
    !(typeof views === 'string' && statSync(views, { throwIfNoEntry: false })?.isDirectory())
  ) {
    throw badOption(named('views'), 'the path of a folder', views);
  }
  return {
    features,
    config: checkConfigOption(options.config, features),
    store: checkMethods(named('store'), store, STORE_METHODS, 'a store, such as redisStore(client)'),
    storeGiven: options.store !== undefined,
    signer: secret === undefined ? undefined : new Signer(named('secret'), secret, `firewall:${namespace}`),
    challenge,
    clientIp: checkFunction(named('clientIp'), options.clientIp),
    resolver: checkMethods(named('resolver'), resolver, ['reverse', 'resolve4', 'resolve6'], 'like node:dns/promises'),
    views: views && resolve(views),
    languages: new Languages('createFirewall', options),
    storeTimeout: parseDuration(named('storeTimeout'), options.storeTimeout ?? DEFAULT_STORE_TIMEOUT),
    auditRetention: parseDuration(named('auditRetention'), options.auditRetention ?? '90d', { forever: true }),
    namespace,
    now: checkClock(named('now'), options.now),
  };
}

function checkConditions(conditions: ConfigFeatures['conditions']): ConfigFeatures['conditions'] {
  if (!isMap(conditions)) throw badOption(named('conditions'), 'an object of functions', conditions);
  for (const [name, test] of Object.entries(conditions)) {
    if (typeof test !== 'function') throw badOption(named(`conditions.${name}`), 'a function', test);
    if ((BUILT_IN_CONDITIONS as readonly string[]).includes(name)) {
      throw new TypeError(named(`the condition ${show(name)} is built in. Give yours another name.`));
    }
  }
  return { ...conditions };
}

/** Gives the settings, or the files to get them from. */
function checkConfigOption(config: unknown, features: ConfigFeatures): CheckedConfig | string[] {
  if (isMap(config)) {
    try {
      return readConfig(config, features);
    } catch (error) {
      throw new TypeError(named(`config: ${(error as Error).message}`));
    }
  }
  const files = [config].flat().map((file) => (file instanceof URL ? fileURLToPath(file) : file));
  if (files.length > 0 && files.every((file) => typeof file === 'string' && /^[^\n]+$/.test(file))) {
    return files.map((file) => resolve(file as string));
  }
  throw badOption(named('config'), 'an object, the path of a file, or a list of paths', config);
}

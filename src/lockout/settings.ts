import {
  checkBoolean,
  checkChoice,
  checkClock,
  checkFunction,
  checkKeys,
  checkMethods,
  checkNamespace,
} from '../options/check.js';
import { parseDuration } from '../options/duration.js';
import { Signer } from '../options/secret.js';
import type { AccountSource } from '../stores/accounts.js';
import { STORE_METHODS, type Store } from '../stores/contract.js';
import { memoryStore } from '../stores/memory/index.js';
import { defaultNormalize } from './names.js';
import type { Rules } from './policy/record.js';
import { type AddressRules, readPerAddress, readPerSite, readRules, type SiteRules } from './rules.js';
import type { LockoutOptions, LockoutSetup } from './types.js';

/** The options once checked, with durations in milliseconds. */
export interface Settings {
  readonly rules: Rules;
  readonly perAddress: AddressRules | undefined;
  readonly perSite: SiteRules | undefined;
  readonly store: Store;
  readonly accounts: AccountSource | undefined;
  readonly normalize: (username: string) => string;
  readonly privileged: LockoutOptions['privileged'];
  readonly allowlistOnly: boolean;
  readonly signer: Signer | undefined;
  readonly trustedDevices: boolean;
  readonly ignoreRepeats: boolean;
  readonly onStoreError: 'fallback' | 'deny';
  readonly attemptTimeout: number;
  readonly auditRetention: number;
  readonly namespace: string;
  readonly now: () => number;
}

const OPTIONS = [
  'limit',
  'within',
  'mode',
  'lockFor',
  'disableAfterLocks',
  'store',
  'accounts',
  'normalize',
  'privileged',
  'allowlistOnly',
  'secret',
  'trustedDevices',
  'ignoreRepeats',
  'perAddress',
  'perSite',
  'cap',
  'challengeAfter',
  'onStoreError',
  'attemptTimeout',
  'auditRetention',
  'namespace',
  'now',
] as const satisfies (keyof LockoutOptions)[];

const named = (option: string): string => `createLockout: ${option}`;

export function readSettings(options: LockoutSetup): Settings {
  checkKeys('createLockout', options, OPTIONS);
  const { store = memoryStore(), accounts, secret, onStoreError = 'fallback', allowlistOnly = false } = options;
  const { attemptTimeout = '30s', auditRetention = '90d', namespace = 'default' } = options;
  checkNamespace(named('namespace'), namespace);
  checkMethods(named('store'), store, STORE_METHODS, 'a store, such as prismaStore(prisma) or redisStore(client)');
  if (accounts !== undefined) {
    const expected = 'an object with find and findById, such as prismaAccounts(prisma.user)';
    checkMethods(named('accounts'), accounts, ['find', 'findById'], expected);
    for (const method of ['setEnabled', 'idOf', 'list'] as const)
      checkFunction(named(`accounts.${method}`), accounts[method]);
  }
  const signer = secret === undefined ? undefined : new Signer(named('secret'), secret, `lockout:${namespace}`);
  const signed = (option: 'trustedDevices' | 'ignoreRepeats'): boolean => {
    const on = checkBoolean(named(option), options[option] ?? false);
    if (on && !signer) throw missingSecret(named(option));
    return on;
  };
  return {
    rules: readRules(options),
    perAddress: readPerAddress(options.perAddress),
    perSite: readPerSite(options.perSite),
    store,
    accounts,
    normalize: checkFunction(named('normalize'), options.normalize) ?? defaultNormalize,
    privileged: checkFunction(named('privileged'), options.privileged),
    allowlistOnly: checkBoolean(named('allowlistOnly'), allowlistOnly),
    signer,
    trustedDevices: signed('trustedDevices'),
    ignoreRepeats: signed('ignoreRepeats'),
    onStoreError: checkChoice(named('onStoreError'), onStoreError, ['fallback', 'deny']),
    attemptTimeout: parseDuration(named('attemptTimeout'), attemptTimeout),
    auditRetention: parseDuration(named('auditRetention'), auditRetention, { forever: true }),
    namespace,
    now: checkClock(named('now'), options.now),
  };
}

export function missingSecret(what: string): TypeError {
  return new TypeError(`${what} needs the "secret" option. Make one with: openssl rand -base64 32`);
}

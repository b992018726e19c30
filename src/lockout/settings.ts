import { parseIp } from '../address/ip.js';
import { type Block, contains, parseRange, withoutNat64 } from '../address/range.js';
import type { Emitter } from '../events.js';
import {
  badOption,
  checkBoolean,
  checkChoice,
  checkClock,
  checkCount,
  checkFunction,
  checkKeys,
  checkMethods,
  checkNamespace,
} from '../options/check.js';
import { DAY, parseDuration, parseLadder } from '../options/duration.js';
import { Signer } from '../options/secret.js';
import type { AccountSource } from '../stores/accounts.js';
import { STORE_METHODS, type Store } from '../stores/contract.js';
import { memoryStore } from '../stores/memory/index.js';
import { DEFAULT_STORE_TIMEOUT } from '../sync/circuit-breaker.js';
import { defaultNormalize } from './names.js';
import type { BudgetRules } from './policy/budget.js';
import { DEVICE_SHARES, type Rules } from './policy/record.js';
import { plainForm } from './policy/words.js';
import type { LockoutEvents, LockoutOptions, LockoutSetup } from './types.js';

/** The options once checked, with durations in milliseconds. */
export interface Settings {
  readonly rules: Rules;
  readonly perAddress: AddressRules | undefined;
  readonly perSite: SiteRules | undefined;
  readonly perPassword: PasswordRules | undefined;
  readonly store: Store;
  readonly accounts: AccountSource | undefined;
  readonly normalize: (username: string) => string;
  readonly privileged: LockoutOptions['privileged'];
  readonly allowlistOnly: boolean;
  readonly signer: Signer | undefined;
  readonly trustedDevices: boolean;
  readonly deviceCookie: { readonly name: string; readonly domain: string | undefined };
  /** Whether the application has said that it sends unlock links itself. */
  readonly ownLinks: boolean;
  readonly ignoreRepeats: boolean;
  readonly onStoreError: 'fallback' | 'deny';
  readonly storeTimeout: number;
  readonly waitUntil: LockoutOptions['waitUntil'];
  readonly attemptTimeout: number;
  readonly auditRetention: number;
  readonly namespace: string;
  readonly now: () => number;
}

export const OPTIONS = [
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
  'deviceCookie',
  'links',
  'ignoreRepeats',
  'perAddress',
  'perSite',
  'perPassword',
  'cap',
  'challengeAfter',
  'onStoreError',
  'storeTimeout',
  'waitUntil',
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
    perPassword: readPerPassword(options),
    store,
    accounts,
    normalize: checkFunction(named('normalize'), options.normalize) ?? defaultNormalize,
    privileged: checkFunction(named('privileged'), options.privileged),
    allowlistOnly: checkBoolean(named('allowlistOnly'), allowlistOnly),
    signer,
    trustedDevices: signed('trustedDevices'),
    deviceCookie: readDeviceCookie(options.deviceCookie, namespace),
    ownLinks: readLinks(options.links, signer),
    ignoreRepeats: signed('ignoreRepeats'),
    onStoreError: checkChoice(named('onStoreError'), onStoreError, ['fallback', 'deny']),
    storeTimeout: parseDuration(named('storeTimeout'), options.storeTimeout ?? DEFAULT_STORE_TIMEOUT),
    waitUntil: checkFunction(named('waitUntil'), options.waitUntil),
    attemptTimeout: parseDuration(named('attemptTimeout'), attemptTimeout),
    auditRetention: parseDuration(named('auditRetention'), auditRetention, { forever: true }),
    namespace,
    now: checkClock(named('now'), options.now),
  };
}

export function missingSecret(what: string): TypeError {
  return new TypeError(`${what} needs the "secret" option. Make one with: openssl rand -base64 32`);
}

type Exemptions = { isExempt(ip: string | undefined): boolean };

export type AddressRules = Rules & Exemptions;
export type SiteRules = BudgetRules & Exemptions & { readonly dryRun: boolean };
export type PasswordRules = {
  readonly limit: number;
  readonly within: number;
  /** The site's own, in their plain form. */
  readonly words: ReadonlySet<string>;
  readonly dryRun: boolean;
};

/** A record holds an id for each wrong answer of its total. */
const LARGEST_CAP = 10_000;

/** The options that make the policy for a name. */
function readRules(options: LockoutSetup): Rules {
  const { limit = 5, within = '24h', mode = 'timed', lockFor = ['5m', '15m', '1h'], disableAfterLocks } = options;
  const disables = checkChoice(named('mode'), mode, ['timed', 'disable']) === 'disable';
  if (disables && disableAfterLocks !== undefined) {
    throw new TypeError(`${named('disableAfterLocks')} is for mode "timed". Remove it, or remove mode "disable".`);
  }
  if ([lockFor].flat().includes('forever')) {
    throw new TypeError(`${named('lockFor')} cannot be "forever". Use mode "disable", or disableAfterLocks.`);
  }
  const after = disableAfterLocks === undefined ? Infinity : checkCount(named('disableAfterLocks'), disableAfterLocks);
  return {
    limit: checkCount(named('limit'), limit),
    within: parseDuration(named('within'), within, { forever: true }),
    lockFor: parseLadder(named('lockFor'), lockFor),
    disableAt: disables ? 1 : after,
    cap: readCap(options, limit),
    challengeAfter: readChallengeAfter(options.challengeAfter, limit),
  };
}

function readPerAddress(options: LockoutSetup['perAddress']): AddressRules | undefined {
  if (options === undefined || options === false) return undefined;
  checkKeys(named('perAddress'), options, ['limit', 'within', 'lockFor', 'exempt']);
  return {
    limit: checkCount(named('perAddress.limit'), options.limit),
    within: parseDuration(named('perAddress.within'), options.within ?? '1h', { forever: true }),
    lockFor: parseLadder(named('perAddress.lockFor'), options.lockFor ?? '1h'),
    disableAt: Infinity,
    isExempt: readExempt(named('perAddress.exempt'), options.exempt),
  };
}

function readPerSite(options: LockoutSetup['perSite']): SiteRules | undefined {
  if (options === undefined || options === false) return undefined;
  checkKeys(named('perSite'), options, ['limit', 'within', 'lockFor', 'exempt', 'dryRun']);
  return {
    limit: checkCount(named('perSite.limit'), options.limit),
    within: parseDuration(named('perSite.within'), options.within ?? '10m'),
    lockFor: parseLadder(named('perSite.lockFor'), options.lockFor ?? '15m'),
    isExempt: readExempt(named('perSite.exempt'), options.exempt),
    dryRun: checkBoolean(named('perSite.dryRun'), options.dryRun ?? false),
  };
}

function readPerPassword({ perPassword: options, cap }: LockoutSetup): PasswordRules | undefined {
  if (options === undefined || options === false) return undefined;
  checkKeys(named('perPassword'), options, ['limit', 'within', 'words', 'dryRun']);
  if (cap === undefined) {
    throw new TypeError(`${named('perPassword')} needs "cap", or a sprayer could go on with rarer passwords for ever.`);
  }
  const within = parseDuration(named('perPassword.within'), options.within ?? '365d');
  if (within < DAY)
    throw badOption(named('perPassword.within'), 'at least "1d", since only days are stored', options.within);
  return {
    limit: checkCount(named('perPassword.limit'), options.limit ?? 10),
    within,
    words: readWords(named('perPassword.words'), options.words),
    dryRun: checkBoolean(named('perPassword.dryRun'), options.dryRun ?? false),
  };
}

/** The values stay out of the errors: they may be passwords in use. */
function readWords(name: string, list: unknown = []): Set<string> {
  if (!Array.isArray(list)) throw new TypeError(`${name} must be a list of words, such as ["acme", "springfield"].`);
  const words = Array.from(list, (word) => (typeof word === 'string' ? plainForm(word) : ''));
  if (words.includes('')) throw new TypeError(`${name}[${words.indexOf('')}] must be text that is not empty.`);
  return new Set(words);
}

function readCap({ cap, accounts, trustedDevices }: LockoutSetup, limit: number): number | undefined {
  if (cap === undefined) return undefined;
  const least = (DEVICE_SHARES + 1) * limit;
  if (checkCount(named('cap'), cap, LARGEST_CAP) < least) {
    throw badOption(
      named('cap'),
      `at least 5 × limit (${least}), since 4 × limit of it are for the owner's devices`,
      cap,
    );
  }
  if (!accounts) throw new TypeError(`${named('cap')} needs "accounts", or each invented name would be kept for ever.`);
  if (!trustedDevices)
    throw new TypeError(`${named('cap')} needs "trustedDevices: true", or the owner is shut out too.`);
  return cap;
}

function readDeviceCookie(options: LockoutSetup['deviceCookie'] = {}, namespace: string): Settings['deviceCookie'] {
  checkKeys(named('deviceCookie'), options, ['name', 'domain']);
  const { name = namespace === 'default' ? 'lockout_device' : `lockout_device.${namespace}`, domain } = options;
  if (options.name !== undefined && (typeof name !== 'string' || !/^[\w.-]{1,64}$/.test(name))) {
    throw badOption(named('deviceCookie.name'), 'up to 64 letters, digits and "_.-"', name);
  }
  if (domain === undefined) return { name, domain };
  const isLabel = (label: string): boolean => /^(?!-)[a-z\d-]{1,63}(?<!-)$/i.test(label);
  if (typeof domain !== 'string' || !domain.replace(/^\./, '').split('.').every(isLabel)) {
    throw badOption(named('deviceCookie.domain'), 'a domain with no scheme or port, such as "shop.example"', domain);
  }
  if (/^__Host-/i.test(name)) {
    throw new TypeError(
      `${named('deviceCookie')}: browsers drop a "__Host-" cookie that has a domain. Use "__Secure-".`,
    );
  }
  return { name, domain };
}

function readLinks(links: unknown, signer: Signer | undefined): boolean {
  if (links === undefined) return false;
  checkChoice(named('links'), links, ['own']);
  if (!signer) throw missingSecret(named('links'));
  return true;
}

function readChallengeAfter(after: unknown, limit: number): number | undefined {
  if (after === undefined || (Number.isInteger(after) && (after as number) >= 0 && (after as number) < limit)) {
    return after as number | undefined;
  }
  throw badOption(named('challengeAfter'), `a whole number below limit (${limit})`, after);
}

function readExempt(name: string, list: unknown = []): Exemptions['isExempt'] {
  if (!Array.isArray(list)) throw badOption(name, 'a list of addresses and ranges, such as ["192.0.2.0/24"]', list);
  let blocks: Block[];
  try {
    blocks = list.flatMap(parseRange);
  } catch (error) {
    throw new TypeError(`${name}: ${(error as Error).message}`);
  }
  return (text) => {
    const ip = blocks.length > 0 && text !== undefined ? parseIp(text) : undefined;
    return ip !== undefined && blocks.some((block) => contains(block, ip) || contains(block, withoutNat64(ip)));
  };
}

/** Warns of what a restart, or a second process, would undo. `made` is what has just been put into the store. */
export function warnOfMemoryStore(
  settings: Settings,
  events: Emitter<LockoutEvents>,
  made?: 'ban' | 'timed ban',
): void {
  const { store, accounts, rules } = settings;
  if (store.shared) return;
  const disables = made === undefined && rules.disableAt < Infinity;
  if ((disables || made === 'ban') && !accounts?.setEnabled) {
    events.warn(
      'DISABLE_IN_MEMORY',
      'Disabled accounts are kept only in memory, so a restart re-enables them. Give createLockout a store that ' +
        'lasts, or "accounts" with setEnabled.',
    );
  } else if (disables || made === 'timed ban') {
    events.warn(
      'STATE_IN_MEMORY',
      'The store is in memory. A restart ends each ban that has an end, and turns each automatic disable into a ban ' +
        'that no unlock link lifts. Give createLockout a store that lasts.',
    );
  }
  if (rules.cap) {
    events.warn(
      'CAP_IN_MEMORY',
      'The store is in memory, so a restart or a flood of names starts the count for "cap" again. Use a store that lasts.',
    );
  }
  // Only a child process can be a worker, and node:cluster is slow to load.
  if (process.send && (process.getBuiltinModule('node:cluster') as unknown as { isWorker: boolean }).isWorker) {
    events.warn(
      'MEMORY_STORE_IN_CLUSTER',
      'This is a cluster worker with a memory store, so each worker has a budget of its own. Use a shared store.',
    );
  }
}

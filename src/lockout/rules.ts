import { parseIp } from '../address/ip.js';
import { type Block, contains, parseRange, withoutNat64 } from '../address/range.js';
import { badOption, checkBoolean, checkChoice, checkCount, checkKeys } from '../options/check.js';
import { parseDuration, parseLadder } from '../options/duration.js';
import type { BudgetRules } from './policy/budget.js';
import { DEVICE_SHARES, type Rules } from './policy/record.js';
import type { LockoutSetup } from './types.js';

type Exemptions = { isExempt(ip: string | undefined): boolean };

export type AddressRules = Rules & Exemptions;
export type SiteRules = BudgetRules & Exemptions & { readonly dryRun: boolean };

/** A record holds an id for each wrong answer of its total. */
const LARGEST_CAP = 10_000;

const named = (option: string): string => `createLockout: ${option}`;

/** The options that make the policy for a name. */
export function readRules(options: LockoutSetup): Rules {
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

export function readPerAddress(options: LockoutSetup['perAddress']): AddressRules | undefined {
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

export function readPerSite(options: LockoutSetup['perSite']): SiteRules | undefined {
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

import type { Rules } from '../../lockout/policy/record.js';
import { DEVICE_SHARES } from '../../lockout/policy/record.js';
import type { Settings } from '../../lockout/settings.js';
import { DAY, describeDuration } from '../../options/duration.js';
import { bestAttack, byStayingUnder, byTrippingLocks, isExact, windowsIn } from './guesses.js';
import { counted } from './text.js';

/** Guesses in the first 24 hours of an attack, and in its first 365 days. */
export type Guesses = { day: number; year: number };

export interface Explanation {
  policy: string[];
  /** On one account, by an attacker at other addresses than the owner's. */
  guesses: {
    trippingLocks: Guesses;
    stayingUnder: Guesses;
    /** By any mix of the two, with pauses that reset the ladder. */
    most: Guesses;
    /** If the owner logs in each time that a lock ends. */
    withOwnerLogins: Guesses;
    /** The most on a privileged account, where that differs; and the same with its owner's logins. */
    privileged?: Guesses;
    privilegedWithOwnerLogins?: Guesses;
    /** More, for whoever holds the account's device cookies. */
    withStolenDevices?: Guesses;
  };
  /** `false`: the ladder has a step down, so the figures for the best attack are upper bounds. */
  exact: boolean;
  notes: string[];
}

export const ATTACKS: Readonly<Record<keyof Explanation['guesses'], string>> = {
  trippingLocks: 'Guessing again as soon as each lock ends',
  stayingUnder: 'Staying just under the limit',
  most: 'At most, by any mix of the two with pauses',
  withOwnerLogins: 'At most, if the owner logs in as each lock ends',
  privileged: 'At most, on a privileged account',
  privilegedWithOwnerLogins: 'The same, if its owner logs in as each lock ends',
  withStolenDevices: "On top of these, with the owner's device cookies",
};

const over = (count: (span: number) => number): Guesses => ({ day: count(DAY), year: count(365 * DAY) });
const most = (rules: Rules): Guesses => over((span) => bestAttack(rules, span).guesses);

export function explain(settings: Settings): Explanation {
  const { rules, privileged, trustedDevices } = settings;
  const spared = privileged && rules.disableAt < Infinity ? { ...rules, disableAt: Infinity } : undefined;
  // Where a device's first failure disables the account, it has no guess to spare.
  const cap = rules.limit === 1 && rules.disableAt === 1 && !privileged ? 0 : DEVICE_SHARES * rules.limit;
  const stolen = (span: number): number => cap * windowsIn(span, rules.within);
  return {
    policy: policyInWords(settings),
    guesses: {
      trippingLocks: over((span) => byTrippingLocks(rules, span)),
      stayingUnder: over((span) => byStayingUnder(rules, span)),
      most: most(rules),
      withOwnerLogins: most(alwaysReset(rules)),
      ...(spared && { privileged: most(spared), privilegedWithOwnerLogins: most(alwaysReset(spared)) }),
      ...(trustedDevices && { withStolenDevices: over(stolen) }),
    },
    exact: isExact(rules),
    notes: notesOn(settings),
  };
}

/** A lock's end leaves no failure behind, so a login just then takes the ladder back to its foot. */
function alwaysReset(rules: Rules): Rules {
  return { ...rules, lockFor: [Math.min(...rules.lockFor)], disableAt: rules.disableAt === 1 ? 1 : Infinity };
}

function policyInWords({ rules, privileged, perAddress, allowlistOnly }: Settings): string[] {
  const { disableAt, lockFor } = rules;
  const [locks, disables] = rules.limit === 1 ? ['locks', 'disables'] : ['lock', 'disable'];
  const forGood = 'until an administrator or an unlock link re-enables it';
  const lines = [
    disableAt === 1
      ? `${limitInWords(rules)} ${disables} an account, ${forGood}.`
      : `${limitInWords(rules)} ${locks} an account for ${ladderInWords(lockFor.slice(0, disableAt - 1))}.`,
    disableAt > 1 && disableAt < Infinity && `Lock number ${disableAt} in a row disables it instead, ${forGood}.`,
    disableAt > 1 &&
      (lockFor.length > 1 || disableAt < Infinity) &&
      'The count of locks starts over after 24 hours without a lock or a failure.',
    privileged &&
      disableAt < Infinity &&
      `A privileged account is never disabled by failures, but locked for ${ladderInWords(lockFor)}.`,
    perAddress &&
      `From one address, over all names: ${limitInWords(perAddress)}, then a lock for ${ladderInWords(perAddress.lockFor)}.`,
    allowlistOnly && 'Only accounts on the allowlist, and privileged ones, may log in.',
  ];
  return lines.filter((line) => typeof line === 'string');
}

function limitInWords({ limit, within }: Rules): string {
  if (limit === 1) return 'One wrong password';
  return `${counted(limit, 'wrong password')} ${within === Infinity ? 'over any time' : `within ${describeDuration(within)}`}`;
}

function ladderInWords(ladder: readonly number[]): string {
  return ladder.map((step) => (step % 1000 === 0 ? describeDuration(step) : `${step} ms`)).join(', then ');
}

function notesOn({ rules, trustedDevices, perAddress, ignoreRepeats, store, onStoreError }: Settings): string[] {
  const budget = counted(rules.limit, 'guess', 'guesses');
  const notes = [
    "The owner's login clears only failures from the owner's own address, but resets the count of locks when no " +
      'other failure remains. An attacker who shares that address gets a whole budget at each login.',
    trustedDevices
      ? "A trusted device has a budget of its own: its owner passes a stranger's timed lock, and that login gives " +
        'the stranger nothing and resets nothing.'
      : 'Trusted devices are off, so whoever locks an account also shuts its owner out.',
    trustedDevices && rules.disableAt === 1 && 'A trusted device that reaches the limit disables the account too.',
    `Each unlock (by an administrator, a link or a password reset) gives a whole budget of ${budget} and resets the count of locks.`,
    'Each scope, such as a second factor, has the same budget again.',
    perAddress && 'The limit for an address is left out of the figures, since an attacker can change address.',
    ignoreRepeats && 'A repeated wrong password is not counted, but neither is it a new guess.',
    !store.shared && 'The store is in memory: each process has a budget of its own, and a restart refills it.',
    store.shared && onStoreError === 'fallback' && 'While the store is down, each process has a budget of its own.',
    !isExact(rules) &&
      'A step of lockFor is shorter than one before it, so the best attack may get less than is shown.',
  ];
  return notes.filter((note) => typeof note === 'string');
}

import type { BudgetRules } from '../../lockout/policy/budget.js';
import { capOf, DEVICES, devicesLimit, type Rules, windowOf } from '../../lockout/policy/record.js';
import type { Settings } from '../../lockout/settings.js';
import { DAY, describeDuration } from '../../options/duration.js';
import { bestAttack, byStayingUnder, byTrippingLocks, isExact, windowsIn } from './guesses.js';
import { counted, formatNumber } from './text.js';

/** Guesses in the first 24 hours of an attack, and in its first 365 days. */
export type Guesses = { day: number; year: number };

export interface Explanation {
  /** The answer, in one sentence. */
  summary: string;
  /** Strangers' guesses in a day over all names, without solving a challenge. Absent if nothing limits them. */
  site: { day: number | undefined; message: string };
  /** `names` is how many a stranger may try one common password on. Absent if nothing limits that. */
  sprayer: { names: number | undefined; message: string };
  /** `inARow` is the most wrong passwords on one account, devices' included. Absent if nothing limits them. */
  nist: { met: boolean; inARow: number | undefined; message: string };
  policy: string[];
  /** On one account, by an attacker at other addresses than the owner's. */
  guesses: {
    trippingLocks: Guesses;
    stayingUnder: Guesses;
    /** By any mix of the two, with pauses that reset the ladder. */
    most: Guesses;
    /** The same as `most`, since the owner's logins give an attacker nothing. Programs read it. */
    withOwnerLogins: Guesses;
    withoutChallenges?: Guesses;
    /** The most on a privileged account, where that differs. */
    privileged?: Guesses;
    privilegedWithOwnerLogins?: Guesses;
    /** More, for whoever holds the account's device cookies. */
    withStolenDevices?: Guesses;
  };
  /** `false`: the ladder has a step down, so the figures for the best attack are upper bounds. */
  exact: boolean;
  notes: string[];
}

/** NIST SP 800-63B allows an account no more failed attempts in a row. */
const NIST_LIMIT = 100;

const ATTACKS = {
  trippingLocks: 'Guessing again as soon as each lock ends',
  stayingUnder: 'Staying just under the limit',
  most: 'At most, by any mix of the two with pauses',
  withoutChallenges: 'At most, without solving a challenge',
  privileged: 'At most, on a privileged account',
  withStolenDevices: "On top of these, with the owner's device cookies",
};

export function explain(settings: Settings): Explanation {
  const guesses = guessesOf(settings);
  return {
    summary: summaryOf(settings, guesses),
    site: siteOf(settings),
    sprayer: sprayerOf(settings),
    nist: nistOf(settings),
    policy: policyInWords(settings),
    guesses,
    exact: isExact(settings.rules),
    notes: notesOn(settings),
  };
}

/** The figures to show in a table. */
export function attackRows({ guesses }: Explanation): ({ label: string } & Guesses)[] {
  return Object.entries(ATTACKS).flatMap(([attack, label]) => {
    const figures = guesses[attack as keyof typeof ATTACKS];
    return figures ? [{ label, ...figures }] : [];
  });
}

function guessesOf({ rules, privileged, trustedDevices }: Settings): Explanation['guesses'] {
  const { challengeAfter, within } = rules;
  const strangersCap = capOf(undefined, rules);
  const over = (count: (span: number) => number, cap = strangersCap): Guesses => ({
    day: Math.min(cap, count(DAY)),
    year: Math.min(cap, count(365 * DAY)),
  });
  const best = (given: Rules): Guesses => over((span) => bestAttack(given, span).guesses);
  const most = best(rules);
  const spared = privileged && rules.disableAt < Infinity && best({ ...rules, disableAt: Infinity });
  // Where a device's first failure disables the account, it has no guess to spare.
  const shared = rules.limit === 1 && rules.disableAt === 1 && !privileged ? 0 : devicesLimit(rules);
  const stolen = (span: number): number => shared * windowsIn(span, windowOf(DEVICES, rules));
  return {
    trippingLocks: over((span) => byTrippingLocks(rules, span)),
    stayingUnder: over((span) => byStayingUnder(rules, span)),
    most,
    withOwnerLogins: most,
    ...(challengeAfter !== undefined && {
      withoutChallenges: over((span) => challengeAfter * windowsIn(span, within), Math.ceil(strangersCap / 2)),
    }),
    ...(spared && { privileged: spared, privilegedWithOwnerLogins: spared }),
    ...(trustedDevices && { withStolenDevices: over(stolen, Infinity) }),
  };
}

/** Whether a stranger's guesses at one account ever stop for good. */
export function hasEnd(settings: Settings): boolean {
  return settings.rules.cap !== undefined || endsInDisable(settings);
}

/** Whether failures never lapse, and `limit` of them disable any account. */
function endsInDisable({ rules, privileged }: Settings): boolean {
  return rules.disableAt === 1 && !privileged && (rules.within === Infinity || rules.limit === 1);
}

function summaryOf(settings: Settings, { most, privileged }: Explanation['guesses']): string {
  const { rules } = settings;
  const atMost = (count: number): string => `A stranger gets at most ${counted(count, 'guess', 'guesses')}`;
  if (endsInDisable(settings)) return `${atMost(rules.limit)}, and then the account is disabled.`;
  if (rules.cap) return `${atMost(capOf(undefined, rules))} until the password changes.`;
  const { day, year } = privileged ?? most;
  const account = privileged ? 'a privileged account' : 'an account';
  return `${atMost(day)} at ${account} in a day and ${formatNumber(year)} in a year, and can go on for ever.`;
}

function siteOf({ perSite }: Settings): Explanation['site'] {
  if (!perSite || perSite.dryRun) {
    const why = perSite ? 'perSite is a dry run' : 'perSite is off';
    return { day: undefined, message: `The whole site has no limit on guesses over many names, since ${why}.` };
  }
  const day = bestAttack({ ...perSite, disableAt: Infinity }, DAY).guesses;
  const guesses = counted(day, 'guess', 'guesses');
  return { day, message: `Over the whole site, strangers get up to ${guesses} a day without solving a challenge.` };
}

function sprayerOf({ perPassword }: Settings): Explanation['sprayer'] {
  if (!perPassword || perPassword.dryRun) {
    const why = perPassword ? 'perPassword is a dry run' : 'perPassword is off';
    return { names: undefined, message: `A sprayer can try the commonest passwords on every account, since ${why}.` };
  }
  const { limit, within } = perPassword;
  const message =
    `A sprayer can try each common password on ${counted(limit, 'name')} in ${describeDuration(within)}, so all of ` +
    `them together open about ${counted(limit, 'account')} at most, however many there are.`;
  return { names: limit, message };
}

function nistOf(settings: Settings): Explanation['nist'] {
  const { rules, trustedDevices, store } = settings;
  // Devices have tries of their own, which only `cap` keeps from coming back while their tokens last.
  const disabledAt = endsInDisable(settings) && (!trustedDevices || rules.limit === 1) ? rules.limit : undefined;
  const inARow = disabledAt ?? rules.cap;
  const met = inARow !== undefined && inARow <= NIST_LIMIT;
  const rule = `NIST SP 800-63B's limit of ${NIST_LIMIT} failures in a row`;
  if (!met) return { met, inARow, message: `This does not meet ${rule}. A cap of ${NIST_LIMIT} or less would.` };
  return { met, inARow, message: `This meets ${rule}${store.shared ? '' : ', but only until a restart'}.` };
}

function policyInWords({ rules, privileged, perAddress, perSite, perPassword, allowlistOnly }: Settings): string[] {
  const { disableAt, lockFor, cap, challengeAfter } = rules;
  const strangersCap = capOf(undefined, rules);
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
    cap &&
      `After ${counted(strangersCap, 'wrong password')} from strangers in all, only a trusted device or an unlock link gets in.`,
    cap &&
      `Trusted devices share ${formatNumber(devicesLimit(rules))} more, which come back only after 180 days, when a stolen cookie has expired.`,
    challengeAfter !== undefined && challengesInWords(challengeAfter, strangersCap),
    perAddress &&
      `From one address, over all names: ${limitInWords(perAddress)}, then a lock for ${ladderInWords(perAddress.lockFor)}.`,
    perSite &&
      `From all strangers, over all names: ${limitInWords(perSite)}, then a challenge at each login for ` +
        `${ladderInWords(perSite.lockFor)}${perSite.dryRun ? ' (a dry run)' : ''}.`,
    perPassword &&
      `Once a common password or its variants have been wrong on ${counted(perPassword.limit, 'name')}, only a trusted ` +
        `device or an unlock link gets in with it${perPassword.dryRun ? ' (a dry run)' : ''}.`,
    allowlistOnly && 'Only accounts on the allowlist, and privileged ones, may log in.',
  ];
  return lines.filter((line) => typeof line === 'string');
}

function challengesInWords(after: number, strangersCap: number): string {
  const rule = 'A stranger must solve a challenge for each guess';
  const total = strangersCap < Infinity ? `, or ${formatNumber(Math.ceil(strangersCap / 2))} in all` : '';
  return after === 0 ? `${rule}.` : `${rule} once a name has ${counted(after, 'recent failure')}${total}.`;
}

function limitInWords({ limit, within }: BudgetRules): string {
  if (limit === 1) return 'One wrong password';
  return `${counted(limit, 'wrong password')} ${within === Infinity ? 'over any time' : `within ${describeDuration(within)}`}`;
}

function ladderInWords(ladder: readonly number[]): string {
  return ladder.map((step) => (step % 1000 === 0 ? describeDuration(step) : `${step} ms`)).join(', then ');
}

function notesOn(settings: Settings): string[] {
  const { rules, trustedDevices, perAddress, perSite, perPassword, ignoreRepeats, store, onStoreError } = settings;
  const budget = counted(rules.limit, 'guess', 'guesses');
  const notes = [
    "The owner's login clears only the failures and locks that came from the owner's own address. An attacker who " +
      `shares that address gets a whole budget at each login${rules.cap ? ', up to the cap' : ''}.`,
    trustedDevices
      ? "A trusted device has a budget of its own: its owner passes a stranger's timed lock, and that login gives " +
        'the stranger nothing and resets nothing.'
      : 'Trusted devices are off, so whoever locks an account also shuts its owner out.',
    trustedDevices && rules.disableAt === 1 && 'A trusted device that reaches the limit disables the account too.',
    `Each unlock (by an administrator, a link or a password reset) gives a whole budget of ${budget} and resets the count of locks.`,
    rules.cap && "Only an administrator's unlock or a password reset starts the count towards the cap again.",
    `Each scope, such as a second factor, has the same budget again${rules.cap ? `, and is capped at ${formatNumber(rules.cap)} wrong answers in a row` : ''}.`,
    perSite &&
      !perSite.dryRun &&
      "A burst can pass the site's limit by a few guesses in each process, and exempt addresses have none.",
    perPassword &&
      !perPassword.dryRun &&
      'perPassword covers no password that is stolen or not on its list, a burst can pass its limit in each process, ' +
        'and it refuses nobody unless unlock links are offered.',
    perAddress && 'The limit for an address is left out of the figures, since an attacker can change address.',
    ignoreRepeats && 'A repeated wrong password is not counted, but neither is it a new guess.',
    !store.shared && 'The store is in memory: each process has a budget of its own, and a restart refills it.',
    store.shared && onStoreError === 'fallback' && 'While the store is down, each process has a budget of its own.',
    !isExact(rules) &&
      'A step of lockFor is shorter than one before it, so the best attack may get less than is shown.',
  ];
  return notes.filter((note) => typeof note === 'string');
}

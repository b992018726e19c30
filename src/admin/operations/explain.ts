import { devicesLimit } from '../../lockout/policy/devices.js';
import { capOf, DEVICES, type Rules, windowOf } from '../../lockout/policy/record.js';
import type { Settings } from '../../lockout/settings.js';
import { DAY } from '../../options/duration.js';
import { bestAttack, byStayingUnder, byTrippingLocks, isExact, windowsIn } from './guesses.js';
import { notesOn, policyInWords } from './policy-text.js';
import { counted, formatNumber } from './text.js';

/** Guesses in the first 24 hours of an attack, and in its first 365 days. */
export type Guesses = { day: number; year: number };

export interface Explanation {
  /** The answer, in one sentence. */
  summary: string;
  /** Strangers' guesses in a day over all names, without solving a challenge. Absent if nothing limits them. */
  site: { day: number | undefined; message: string };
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

function nistOf(settings: Settings): Explanation['nist'] {
  const { rules, trustedDevices, store } = settings;
  // Devices have tries of their own, which only `cap` keeps from coming back.
  const disabledAt = endsInDisable(settings) && (!trustedDevices || rules.limit === 1) ? rules.limit : undefined;
  const inARow = disabledAt ?? rules.cap;
  const met = inARow !== undefined && inARow <= NIST_LIMIT;
  const rule = `NIST SP 800-63B's limit of ${NIST_LIMIT} failures in a row`;
  if (!met) return { met, inARow, message: `This does not meet ${rule}. A cap of ${NIST_LIMIT} or less would.` };
  return { met, inARow, message: `This meets ${rule}${store.shared ? '' : ', but only until a restart'}.` };
}

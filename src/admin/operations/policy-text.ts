import type { BudgetRules } from '../../lockout/policy/budget.js';
import { devicesLimit } from '../../lockout/policy/devices.js';
import { capOf } from '../../lockout/policy/record.js';
import type { Settings } from '../../lockout/settings.js';
import { describeDuration } from '../../options/duration.js';
import { isExact } from './guesses.js';
import { counted, formatNumber } from './text.js';

export function policyInWords({ rules, privileged, perAddress, perSite, allowlistOnly }: Settings): string[] {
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
    cap && `Trusted devices share ${formatNumber(devicesLimit(rules))} more, which do not come back with time.`,
    challengeAfter !== undefined && challengesInWords(challengeAfter, strangersCap),
    perAddress &&
      `From one address, over all names: ${limitInWords(perAddress)}, then a lock for ${ladderInWords(perAddress.lockFor)}.`,
    perSite &&
      `From all strangers, over all names: ${limitInWords(perSite)}, then a challenge at each login for ` +
        `${ladderInWords(perSite.lockFor)}${perSite.dryRun ? ' (a dry run)' : ''}.`,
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

export function notesOn(settings: Settings): string[] {
  const { rules, trustedDevices, perAddress, perSite, ignoreRepeats, store, onStoreError } = settings;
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
    perAddress && 'The limit for an address is left out of the figures, since an attacker can change address.',
    ignoreRepeats && 'A repeated wrong password is not counted, but neither is it a new guess.',
    !store.shared && 'The store is in memory: each process has a budget of its own, and a restart refills it.',
    store.shared && onStoreError === 'fallback' && 'While the store is down, each process has a budget of its own.',
    !isExact(rules) &&
      'A step of lockFor is shorter than one before it, so the best attack may get less than is shown.',
  ];
  return notes.filter((note) => typeof note === 'string');
}

import { addressKey } from '../../address/key.js';
import { type Block, parseRange } from '../../address/range.js';
import { badInput } from '../../errors.js';
import type { AccountDetails } from '../../lockout/administration.js';
import type { Settings } from '../../lockout/settings.js';
import type { AddressStatus, Status } from '../../lockout/types.js';
import { show } from '../../options/check.js';
import { addressLocks } from './budgets.js';
import { audit } from './reports.js';
import type { Services } from './services.js';
import { counted, formatNumber, noteInWords, pauseInWords, timeInWords, visible } from './text.js';

/** One reason why the right password would not be enough. */
export interface Obstacle {
  /** As in the `refused` event, or `unknown`, `scope`, `devices` or `firewall`. */
  cause: string;
  effect: keyof typeof SUMMARIES;
  message: string;
  /** The change that removes it: a route of the console and a command of the same name, and what that takes. */
  cure?: {
    action: 'unlock' | 'allow' | 'unlock-address' | 'unlock-site' | 'unlock-passwords' | 'unban';
    target?: string;
  };
}

/** `summary` answers "why can they not log in?" in a sentence, and `obstacles` in full, the worst first. */
export type AccountReport = AccountDetails & { summary: string; obstacles: Obstacle[] };

/** By effect, the worst first. */
const SUMMARIES = {
  'stops-all': 'Nobody can log in, even with the right password.',
  'stops-strangers': 'A new browser cannot log in, even with the right password.',
  'stops-scope': 'The password can be checked, but another step is shut.',
  challenge: 'A new browser must solve a challenge to log in.',
  possible: 'The account is open, but a login may still be refused.',
};
const NO_OBSTACLE = 'Nothing here stops a login with the right password.';
const TRIED_FROM_THERE = ' This name was tried from there, by its owner or by a guesser.';
const MOST_ADDRESSES = 5;

/** `ip` is the owner's address. Without it, the addresses that could be theirs are looked at. */
export async function accountReport(services: Services, name: string, ip?: string): Promise<AccountReport> {
  if (ip !== undefined && addressKey(ip) === undefined) {
    throw badInput(`${show(ip)} is not one IP address. Write it like 192.0.2.1 or 2001:db8::1.`);
  }
  const details = await services.lockoutAdmin.details(name);
  const recent = new Set(details.recentFailures.flatMap(({ address }) => address ?? []));
  const found = await Promise.all([
    ofDisable(services, details, name),
    ofAccount(details, name, services.lockoutAdmin.settings),
    ofSite(services, ip),
    ofPasswords(services),
    ofLockedAddresses(services, [...recent].slice(0, MOST_ADDRESSES), ip),
    ofFirewall(services, [...recent].slice(0, MOST_ADDRESSES), ip),
  ]);
  const rank = ({ effect }: Obstacle): number => Object.keys(SUMMARIES).indexOf(effect);
  const obstacles = found.flat().sort((a, b) => rank(a) - rank(b));
  return { ...details, summary: summaryOf(obstacles, services.lockoutAdmin.settings), obstacles };
}

function summaryOf(obstacles: readonly Obstacle[], { trustedDevices }: Settings): string {
  const [worst] = obstacles;
  if (!worst) return NO_OBSTACLE;
  const summary = SUMMARIES[worst.effect];
  const onlyStrangers = worst.effect === 'stops-strangers' || worst.effect === 'challenge';
  if (!onlyStrangers) return summary;
  const devicesPass = trustedDevices && !obstacles.some(({ cause }) => cause === 'devices');
  return devicesPass ? `${summary} A trusted device gets in.` : summary.replace('A new browser', 'The owner');
}

async function ofDisable(services: Services, details: AccountDetails, name: string): Promise<Obstacle[]> {
  if (details.state !== 'disabled') return [];
  const message =
    details.cause === 'admin' ? await banInWords(services, details) : 'Too many failures have disabled the account.';
  return [{ cause: 'disabled', effect: 'stops-all', message, cure: { action: 'unlock', target: name } }];
}

async function banInWords(services: Services, { username, until, ban }: AccountDetails): Promise<string> {
  if (ban?.inDatabase) return 'The account is disabled in the application\'s database: its "enabled" is false.';
  const banned = `The account is banned until ${until ? timeInWords(until) : 'an administrator re-enables it'}`;
  // Only a lasting ban keeps its note in the record, and only if this release made it.
  if (ban?.note) return `${banned}${noteInWords(ban.note)}.`;
  const { items } = await audit(services, { account: username, automatic: false });
  const entry = items.find((one) => one.action === 'disable' && Number(one.until ?? 0) === Number(until ?? 0));
  return entry
    ? `${banned}${noteInWords(entry)}.`
    : `${banned}. Its history in the audit log may say by whom, and why.`;
}

function ofAccount(details: AccountDetails, name: string, settings: Settings): Obstacle[] {
  const { state, until, capped, paused, total = 0, failures } = details;
  const obstacles: Obstacle[] = [];
  const add = (cause: string, effect: Obstacle['effect'], message: string, action?: 'unlock' | 'allow'): void => {
    obstacles.push({ cause, effect, message, ...(action && { cure: { action, target: name } }) });
  };
  if (details.exists === false) add('unknown', 'stops-all', 'No account has this name. Check the spelling.');
  else if (settings.allowlistOnly && !details.allowlisted && !details.privileged) {
    add('allowlist', 'stops-all', 'This account is not on the allowlist, so it cannot log in.', 'allow');
  }
  if (capped) {
    const cap = `Strangers have given ${counted(total, 'wrong password')}, so no more of theirs are checked.`;
    add(
      'capped',
      'stops-strangers',
      `${cap} Waiting does not help, and the owner should change the password.`,
      'unlock',
    );
  } else if (state === 'locked' && until && !isOnlyPaused(details)) {
    const message = `${counted(failures, 'wrong password')} locked the account until ${timeInWords(until)}.`;
    add('locked', 'stops-strangers', message, 'unlock');
  }
  if (paused) add('faults', paused.address ? 'possible' : 'stops-strangers', pauseInWords(paused), 'unlock');
  for (const { scope, status } of details.scopes) {
    if (status.state === 'locked') add('scope', 'stops-scope', scopeInWords(scope, status), 'unlock');
    else if (status.paused) add('faults', 'possible', `${visible(scope)}: ${pauseInWords(status.paused)}`, 'unlock');
  }
  if (details.challengeDue && state === 'open') {
    const wrong = counted(Math.max(failures, total), 'wrong password');
    const why = failures + total > 0 ? `after ${wrong}` : 'at every login';
    const cure = settings.rules.challengeAfter === 0 ? undefined : 'unlock';
    add('challenge', 'challenge', `A challenge is due for this name ${why}.`, cure);
  }
  if (details.devicesSpent !== undefined) {
    const whose =
      details.devicesSpent === 'all' ? 'The trusted devices have used up their' : 'A trusted device has used up its';
    const effect = details.devicesSpent === 'all' ? 'each counts' : 'it counts';
    add('devices', 'possible', `${whose} tries, so ${effect} as a new browser.`, 'unlock');
  }
  if (details.busy) {
    add('busy', 'possible', 'Checks that have not ended hold all its tries, so a login waits, and may be refused.');
  }
  if (settings.store.pressure?.(settings.now()) === 'refusing') {
    add('full', 'possible', 'The memory store is full, and refuses names that it has no room for. Use a shared store.');
  }
  return obstacles;
}

function isOnlyPaused({ paused, until }: Status): boolean {
  return paused !== undefined && paused.address === undefined && +paused.until === Number(until);
}

function scopeInWords(scope: string, { until, capped }: Status): string {
  const end = until && !capped ? `until ${timeInWords(until)}` : 'at its cap, so waiting does not help';
  return `The step "${visible(scope)}" is locked ${end}.`;
}

async function ofSite({ lockoutAdmin }: Services, ip: string | undefined): Promise<Obstacle[]> {
  const status = await lockoutAdmin.site?.status();
  if (!status?.until || status.dryRun) return [];
  if (ip !== undefined && lockoutAdmin.settings.perSite?.isExempt(ip)) return [];
  const message =
    `The site's budget of ${formatNumber(status.limit)} wrong passwords is spent, so a challenge is due for every ` +
    `name until ${timeInWords(status.until)}.`;
  return [{ cause: 'site', effect: 'challenge', message, cure: { action: 'unlock-site' } }];
}

/** Nothing records which accounts have a sprayed password, so it may be any. */
async function ofPasswords({ lockoutAdmin }: Services): Promise<Obstacle[]> {
  const status = await lockoutAdmin.passwords?.status();
  if (!status?.sprayedWords || status.dryRun) return [];
  const message =
    `Guessers have sprayed ${counted(status.sprayedWords, 'common password')}. If the owner's is among them, a new ` +
    'browser needs an unlock link, and the owner should change the password. Clearing them gives a sprayer new tries.';
  return [{ cause: 'sprayed', effect: 'possible', message, cure: { action: 'unlock-passwords' } }];
}

/** Others at the owner's address can lock it, and then this name has no failure from there. */
async function ofLockedAddresses(services: Services, recent: string[], ip: string | undefined): Promise<Obstacle[]> {
  const { perAddress } = services.lockoutAdmin.settings;
  if (!perAddress || (ip !== undefined && perAddress.isExempt(ip))) return [];
  const lockOn = async (address: string): Promise<AddressStatus[]> => {
    const status = await services.lockoutAdmin.addressStatus(address);
    return status.state === 'locked' ? [status] : [];
  };
  const obstacle = ({ address, until }: AddressStatus, effect: Obstacle['effect'], remark = ''): Obstacle => ({
    cause: 'address',
    effect,
    message: `Failed logins have locked the address ${visible(address)} until ${timeInWords(until as Date)}.${remark}`,
    cure: { action: 'unlock-address', target: address },
  });
  if (ip !== undefined) return (await lockOn(addressKey(ip) as string)).map((one) => obstacle(one, 'stops-strangers'));

  const own = (await Promise.all(recent.map(lockOn))).flat();
  const { items, next } = await addressLocks(services, { state: 'locked', limit: MOST_ADDRESSES });
  const others = items.filter(({ address }) => !recent.includes(address));
  const more = "More addresses may be locked. Give the owner's address to be sure.";
  return [
    ...own.map((one) => obstacle(one, 'possible', TRIED_FROM_THERE)),
    ...others.map((one) => obstacle(one, 'possible', ' That matters only if the owner is there.')),
    ...(next === undefined ? [] : [{ cause: 'address', effect: 'possible', message: more } as const]),
  ];
}

async function ofFirewall(services: Services, recent: string[], ip: string | undefined): Promise<Obstacle[]> {
  if (!services.has.firewall) return [];
  // A failure's address may also be a word, such as "unknown".
  const addresses = ip === undefined ? recent.filter((address) => /[.:]/.test(address)) : [ip];
  const obstacles: Obstacle[] = [];
  for (const address of addresses) {
    const ban = await services.firewallInternals.statusOfBlock(parseRange(address)[0] as Block);
    if (!ban.banned) continue;
    const { target, list, rule, until } = ban;
    const source = list ? ` by the list ${visible(list)}` : rule ? ` by the rule ${visible(rule)}` : noteInWords(ban);
    const end = until ? ` until ${timeInWords(until)}` : '';
    const remark = ip === undefined ? TRIED_FROM_THERE : '';
    const advice = list ? ' To let it in, add it to "allow" in the rules, or remove the list.' : '';
    obstacles.push({
      cause: 'firewall',
      effect: ip === undefined ? 'possible' : 'stops-all',
      message: `The firewall bans ${target}${end}${source}.${remark}${advice}`,
      ...(!list && { cure: { action: 'unban', target } }),
    });
  }
  return obstacles;
}

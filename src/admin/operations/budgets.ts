import { LockoutError } from '../../errors.js';
import type { LockoutAdministration } from '../../lockout/administration.js';
import type { PasswordStatus } from '../../lockout/budgets/password.js';
import type { SiteStatus } from '../../lockout/budgets/site.js';
import type { AddressStatus } from '../../lockout/types.js';
import { describeDuration } from '../../options/duration.js';
import type { Page, Paging } from '../../options/paging.js';
import { type Change, type ChangeResult, fillPage, type Services } from './services.js';
import { counted, formatNumber, timeInWords, visible } from './text.js';

type AddressQuery = { state?: AddressStatus['state']; search?: string } & Paging;

/** The addresses that have failures or a lock under `perAddress`. */
export function addressLocks(services: Services, query: AddressQuery): Promise<Page<AddressStatus>> {
  return fillPage((paging) => services.lockout.listAddresses({ ...query, ...paging }), query);
}

export async function unlockAddress(
  services: Services,
  address: string,
  { by, reason }: Change,
): Promise<ChangeResult & { changed: boolean }> {
  const changed = await services.lockoutAdmin.unlockAddress(address, { by, reason });
  return {
    message: changed ? `Unlocked ${visible(address)}.` : `${visible(address)} had no lock or failure.`,
    changed,
  };
}

/** How much of `perSite` is used. Once it is spent, the figures go on past the limit. `message` says it for a person. */
export type SiteReport = SiteStatus & { refusals?: number; message: string };

export async function siteBudget({ lockoutAdmin }: Services): Promise<SiteReport> {
  const { site, settings } = lockoutAdmin;
  if (!site || !settings.perSite) {
    throw new LockoutError('The lockout has no "perSite", so the site has no budget.', 'NO_SITE_BUDGET', 404);
  }
  const status = await site.status();
  const { limit, until, dryRun } = status;
  const { within } = settings.perSite;
  const span = within === Infinity ? 'in all' : `within ${describeDuration(within)}`;
  const given = `Strangers gave ${counted(status.failures, 'wrong password')} ${span}`;
  if (!until) return { ...status, message: `${given}. The site's limit is ${formatNumber(limit)}.` };
  const since = await site.sinceSpent(until);
  const past = `Since then they have given ${formatNumber(since.failures)} more, and were refused ${counted(since.refusals, 'time')}.`;
  const effect = dryRun
    ? 'This is a dry run, so nobody is held back.'
    : `Until ${timeInWords(until)}, a login needs a trusted device or a solved challenge.`;
  const message = `${given}, which is the site's limit. ${past} ${effect}`;
  return { ...status, failures: status.failures + since.failures, refusals: since.refusals, message };
}

export async function unlockSite(
  services: Services,
  { by, reason }: Change,
): Promise<ChangeResult & { changed: boolean }> {
  const { state, failures } = await siteBudget(services);
  await services.lockout.unlockSite({ by, reason });
  const changed = state === 'spent' || failures > 0;
  return { message: changed ? "The site's budget is whole again." : "None of the site's budget was used.", changed };
}

/** How many words `perPassword` refuses, never which. `message` says it for a person. */
export type PasswordReport = PasswordStatus & { message: string };

export async function passwordBudget(services: Services): Promise<PasswordReport> {
  const status = await passwordsOf(services).status();
  const { sprayedWords, dryRun } = status;
  if (sprayedWords === 0) return { ...status, message: 'No common password is sprayed.' };
  const [are, them] = sprayedWords === 1 ? ['is', 'it'] : ['are', 'one of them'];
  const effect = dryRun
    ? 'This is a dry run, so nobody is held back.'
    : `Whoever types ${them}, or a variant, needs a trusted device or an unlock link.`;
  return { ...status, message: `${counted(sprayedWords, 'common password')} ${are} sprayed. ${effect}` };
}

export async function unlockPasswords(
  services: Services,
  { by, reason }: Change,
): Promise<ChangeResult & { cleared: number }> {
  const passwords = passwordsOf(services);
  const { sprayedWords: cleared } = await passwords.status();
  await passwords.unlock({ by, reason });
  return {
    message: `Cleared ${counted(cleared, 'sprayed password')}. Every password has a whole budget again.`,
    cleared,
  };
}

function passwordsOf({ lockoutAdmin: { passwords } }: Services): NonNullable<LockoutAdministration['passwords']> {
  if (passwords) return passwords;
  throw new LockoutError('The lockout has no "perPassword", so passwords have no budget.', 'NO_PASSWORD_BUDGET', 404);
}

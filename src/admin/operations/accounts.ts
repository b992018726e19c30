import { LockoutError } from '../../errors.js';
import type { Status } from '../../lockout/types.js';
import { accountDetails } from './account-details.js';
import { banOptions, type Change, type ChangeResult } from './change.js';
import { accountExists } from './listings.js';
import { isOwnAccount, needsConfirmation } from './self-lockout.js';
import type { Services } from './services.js';
import { counted, nameInWords, timeInWords } from './text.js';

type Unlocked = { username: string; changed: boolean; exists: boolean | undefined };

export async function unlock(
  services: Services,
  names: readonly string[],
  { by, reason }: Change,
): Promise<ChangeResult & { items: Unlocked[] }> {
  const { lookup, changes, settings } = services.lockoutInternals;
  // All are looked up first, so that one bad name does not leave the work half done.
  const found = [];
  for (const name of names) found.push({ name, subject: await lookup.lookUp(name) });
  const items: Unlocked[] = [];
  for (const { name, subject } of found) {
    const changed = await changes.unlock(name, { by, reason });
    items.push({ username: subject.username, changed, exists: settings.accounts && subject.account !== undefined });
  }
  return { message: unlockedInWords(items), items };
}

export async function disable(services: Services, name: string, change: Change): Promise<ChangeResult & Status> {
  if (!change.confirm && (await isOwnAccount(services, name, change))) {
    throw needsConfirmation('This is your own account. Once it is banned, you cannot log in to lift the ban.');
  }
  await services.lockout.disable(name, banOptions(change));
  const [status, exists] = await Promise.all([services.lockout.status(name), accountExists(services, name)]);
  const end = status.until ? timeInWords(status.until) : 'an administrator re-enables it';
  return { message: `Banned ${nameInWords(status.username)} until ${end}.${spellingHint(exists)}`, ...status };
}

export async function forgetDevices(services: Services, name: string, { by, reason }: Change): Promise<ChangeResult> {
  if ((await accountExists(services, name)) === false) {
    throw new LockoutError(`There is no account named ${nameInWords(name)}.`, 'UNKNOWN_ACCOUNT', 404);
  }
  await services.lockout.forgetDevices(name, { by, reason });
  return { message: `Forgot the trusted devices of ${nameInWords(name)}.` };
}

export async function allow(services: Services, name: string, { by, reason }: Change): Promise<ChangeResult> {
  await services.lockout.allowlist.add(name, { by, reason });
  const idle = services.lockoutInternals.settings.allowlistOnly ? '' : ' That has no effect until allowlistOnly is on.';
  return { message: `${nameInWords(name)} is on the allowlist.${idle}` };
}

export async function disallow(services: Services, name: string, change: Change): Promise<ChangeResult> {
  const { allowlistOnly } = services.lockoutInternals.settings;
  if (!change.confirm && allowlistOnly && (await isOwnAccount(services, name, change))) {
    const { allowlisted, privileged } = await accountDetails(services, name);
    if (allowlisted && !privileged) {
      throw needsConfirmation('This is your own account. Once it is off the allowlist, you cannot log in again.');
    }
  }
  await services.lockout.allowlist.remove(name, { by: change.by, reason: change.reason });
  return { message: `${nameInWords(name)} is off the allowlist.${spellingHint(await accountExists(services, name))}` };
}

function spellingHint(exists: boolean | undefined): string {
  return exists === false ? ' No account has this name: check the spelling.' : '';
}

function unlockedInWords(items: readonly Unlocked[]): string {
  const [only] = items;
  if (only && items.length === 1) {
    const name = nameInWords(only.username);
    if (only.changed) return `Re-enabled ${name}.`;
    return only.exists === false ? `There is no account named ${name}.` : `${name} had no lock, ban or failure.`;
  }
  const changed = items.filter((item) => item.changed).length;
  const rest = changed < items.length ? ` ${items.length - changed} had no lock, ban or failure.` : '';
  return `Re-enabled ${counted(changed, 'account')}.${rest}`;
}

import type { ListQuery } from '../../lockout/admin/listing.js';
import { isUntouched } from '../../lockout/policy/lifting.js';
import type { Status } from '../../lockout/types.js';
import type { Page, Paging } from '../../options/paging.js';
import { type Details, inspect } from './inspect.js';
import { isOwnAccount, needsConfirmation } from './own.js';
import { fillPage } from './paging.js';
import type { Actor, Site } from './site.js';
import { counted, nameInWords, timeInWords } from './text.js';

export type AccountReport = Status & Omit<Details, 'status' | 'failures'> & { recentFailures: Details['failures'] };

/** What every change takes. `confirm` overrides the warning against shutting oneself out. */
export type Terms = { reason?: string; for?: string | number; confirm?: boolean };

/** What every change gives: a sentence for a person, with its names already made safe to show. */
export type Outcome = { message: string };

export type Unlocked = { username: string; changed: boolean; exists: boolean | undefined };

export async function account(site: Site, name: string): Promise<AccountReport> {
  const { status, failures, ...rest } = await inspect(site.engine, name);
  return { ...status, ...rest, recentFailures: failures };
}

export function accounts(site: Site, query: ListQuery): Promise<Page<Status>> {
  return fillPage((paging) => site.lockout.list({ ...query, ...paging }), query);
}

export function allowlist(site: Site, query: Paging): Promise<Page<string>> {
  return fillPage((paging) => site.lockout.allowlist.list(paging), query);
}

export async function unlock(
  site: Site,
  { by }: Actor,
  names: readonly string[],
  { reason }: Terms,
): Promise<Outcome & { items: Unlocked[] }> {
  const { directory, column, settings } = site.engine;
  // All are looked up first, so that one bad name does not leave the work half done.
  const found = [];
  for (const name of names) found.push({ name, subject: await directory.lookUp(name) });
  const items: Unlocked[] = [];
  for (const { name, subject } of found) {
    const { enabled, record } = await column.standing(subject, 'strict');
    const changed = !enabled || !!record.disabled || record.bannedUntil !== undefined || !isUntouched(record);
    await site.lockout.unlock(name, { by, reason });
    items.push({ username: subject.username, changed, exists: settings.accounts && subject.account !== undefined });
  }
  return { message: unlockedInWords(items), items };
}

export async function disable(site: Site, actor: Actor, name: string, terms: Terms): Promise<Outcome & Status> {
  if (!terms.confirm && (await isOwnAccount(site, actor, name))) {
    throw needsConfirmation('This is your own account. Once it is banned, you cannot log in to lift the ban.');
  }
  await site.lockout.disable(name, { by: actor.by, reason: terms.reason, for: terms.for });
  const { status, exists } = await inspect(site.engine, name);
  const end = status.until ? timeInWords(status.until) : 'an administrator re-enables it';
  const typo = exists === false ? ' No account has this name: check the spelling.' : '';
  return { message: `Banned ${nameInWords(status.username)} until ${end}.${typo}`, ...status };
}

export async function forgetDevices(site: Site, { by }: Actor, name: string, { reason }: Terms): Promise<Outcome> {
  await site.lockout.forgetDevices(name, { by, reason });
  return { message: `Forgot the trusted devices of ${nameInWords(name)}.` };
}

export async function allow(site: Site, { by }: Actor, name: string, { reason }: Terms): Promise<Outcome> {
  await site.lockout.allowlist.add(name, { by, reason });
  const idle = site.engine.settings.allowlistOnly ? '' : ' That has no effect until allowlistOnly is on.';
  return { message: `${nameInWords(name)} is on the allowlist.${idle}` };
}

export async function disallow(site: Site, actor: Actor, name: string, terms: Terms): Promise<Outcome> {
  if (!terms.confirm && site.engine.settings.allowlistOnly && (await isOwnAccount(site, actor, name))) {
    const { allowlisted, privileged } = await inspect(site.engine, name);
    if (allowlisted && !privileged) {
      throw needsConfirmation('This is your own account. Once it is off the allowlist, you cannot log in again.');
    }
  }
  await site.lockout.allowlist.remove(name, { by: actor.by, reason: terms.reason });
  return { message: `${nameInWords(name)} is off the allowlist.` };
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

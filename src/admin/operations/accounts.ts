import { badInput, LockoutError } from '../../errors.js';
import { checkState, pageThrough } from '../../lockout/accounts/listing.js';
import type { Status } from '../../lockout/types.js';
import { type Page, type Paging, page } from '../../options/paging.js';
import {
  banOptions,
  type Change,
  type ChangeResult,
  endOf,
  fillPage,
  Question,
  type Services,
  shutsOneselfOut,
} from './services.js';
import { counted, endInWords, nameInWords, timeInWords } from './text.js';

/** `exists` says whether an account has the name. It is `undefined` without `accounts`. */
export type WithExists<T> = T & { exists: boolean | undefined };

type AccountQuery = { state?: Status['state'] | 'capped'; search?: string; exists?: boolean } & Paging;

/** The name that was typed, or the names in a state, or in any. */
type Source = 'exact' | Status['state'] | undefined;

/** So that a long page leaves the application's pool of connections to the logins. */
const LOOKUPS_AT_ONCE = 5;

/** A search begins with the name that was typed, which a store's order could put on any page. */
export async function accounts(services: Services, query: AccountQuery): Promise<Page<WithExists<Status>>> {
  const { exists, search } = query;
  if (exists !== undefined && !services.lockoutAdmin.settings.accounts) {
    throw badInput('The lockout has no "accounts", so it cannot tell which names have an account.');
  }
  const state = checkState(query.state, ['open', 'locked', 'disabled', 'capped']);
  const isWanted = (one: Status): boolean =>
    state === 'capped' ? one.capped === true : (state ?? one.state) === one.state;
  const exact = search?.trim() ? await exactMatch(services, search) : undefined;
  const states = state === 'capped' ? (['locked', 'disabled'] as const) : [state];
  const read = async (source: Source, paging: Paging): Promise<Page<Status>> => {
    if (source === 'exact') return { items: exact ? [exact] : [] };
    const { items, next } = await services.lockout.list({ state: source, search, ...paging });
    return page(
      items.filter(({ username }) => username !== exact?.username),
      next,
    );
  };
  const readWanted = async (source: Source, paging: Paging): Promise<Page<WithExists<Status>>> => {
    const { items, next } = await read(source, paging);
    const marked = await withExists(services, items.filter(isWanted));
    return page(
      marked.filter((item) => exists === undefined || item.exists === exists),
      next,
    );
  };
  return fillPage((paging) => pageThrough<Source, WithExists<Status>>(['exact', ...states], paging, readWanted), query);
}

/** An invented name with nothing on record is no match. */
async function exactMatch({ lockoutAdmin }: Services, name: string): Promise<Status | undefined> {
  const [{ exists }, status] = await Promise.all([lockoutAdmin.identify(name), lockoutAdmin.listed(name)]);
  return exists || status.state !== 'open' || status.failures || status.total || status.paused ? status : undefined;
}

export function allowlist(services: Services, query: Paging): Promise<Page<string>> {
  return fillPage((paging) => services.lockout.allowlist.list(paging), query);
}

export async function withExists<T extends { username: string }>(
  services: Services,
  items: readonly T[],
): Promise<WithExists<T>[]> {
  const marked: WithExists<T>[] = [];
  const mark = async (item: T) => ({ ...item, exists: await accountExists(services, item.username) });
  while (marked.length < items.length) {
    marked.push(...(await Promise.all(items.slice(marked.length, marked.length + LOOKUPS_AT_ONCE).map(mark))));
  }
  return marked;
}

async function accountExists({ lockoutAdmin }: Services, name: string): Promise<boolean | undefined> {
  return lockoutAdmin.settings.accounts && (await lockoutAdmin.identify(name)).exists;
}

type Unlocked = { username: string; changed: boolean; exists: boolean | undefined };

export async function unlock(
  services: Services,
  names: readonly string[],
  { by, reason }: Change,
): Promise<ChangeResult & { items: Unlocked[] }> {
  const { lockoutAdmin } = services;
  // All are looked up first, so that one bad name does not leave the work half done.
  const found = [];
  for (const name of names) found.push({ name, ...(await lockoutAdmin.identify(name)) });
  const items: Unlocked[] = [];
  for (const { name, username, exists } of found) {
    items.push({ username, changed: await lockoutAdmin.unlock(name, { by, reason }), exists });
  }
  return { message: unlockedInWords(items), items };
}

export async function disable(services: Services, name: string, change: Change): Promise<ChangeResult & Status> {
  if (!change.confirm && (await isOwnAccount(services, name, change))) {
    throw shutsOneselfOut('This is your own account. Once it is banned, you cannot log in to lift the ban.');
  }
  const before = await services.lockout.status(name);
  if (change.byForm && !change.confirm && before.cause === 'admin' && before.until) {
    const shorter = endOf(change, services.now()) < +before.until;
    const message = `${nameInWords(before.username)} is banned ${endInWords(before.until)}. This ban would end sooner.`;
    if (shorter) throw new Question(message, 'Shorten the ban?', 'Shorten the ban');
  }
  await services.lockout.disable(name, banOptions(change));
  const [status, exists] = await Promise.all([services.lockout.status(name), accountExists(services, name)]);
  const who = nameInWords(status.username);
  const end = status.until ? timeInWords(status.until) : 'an administrator re-enables it';
  const outlasted = !status.until && endOf(change, services.now()) < Infinity;
  const message = outlasted
    ? `${who} was disabled already, and stays so until ${end}. For a ban that ends, re-enable it first.`
    : `Banned ${who} until ${end}.`;
  return { message: message + spellingHint(exists), ...status };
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
  const idle = services.lockoutAdmin.settings.allowlistOnly ? '' : ' That has no effect until allowlistOnly is on.';
  return { message: `${nameInWords(name)} is on the allowlist.${idle}` };
}

export async function disallow(services: Services, name: string, change: Change): Promise<ChangeResult> {
  const { allowlistOnly } = services.lockoutAdmin.settings;
  if (!change.confirm && allowlistOnly && (await isOwnAccount(services, name, change))) {
    const { allowlisted, privileged } = await services.lockoutAdmin.details(name);
    if (allowlisted && !privileged) {
      throw shutsOneselfOut('This is your own account. Once it is off the allowlist, you cannot log in again.');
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

/** Under any spelling or alias. `authorize` may give a display name, so Passport's user is compared too. */
async function isOwnAccount({ lockoutAdmin }: Services, name: string, { by, caller }: Change): Promise<boolean> {
  if (!caller) return false;
  const { key } = await lockoutAdmin.identify(name);
  const user = caller.user as { username?: unknown; email?: unknown } | string | null | undefined;
  const spellings = typeof user === 'string' ? [by, user] : [by, user?.username, user?.email];
  for (const spelling of new Set(spellings)) {
    if (typeof spelling === 'string' && (await lockoutAdmin.identify(spelling)).key === key) return true;
  }
  return lockoutAdmin.keyOfUser(user) === key;
}

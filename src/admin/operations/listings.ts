import { badInput } from '../../errors.js';
import type { Status } from '../../lockout/types.js';
import { type Page, type Paging, page } from '../../options/paging.js';
import { fillPage } from './paging.js';
import type { Services } from './services.js';

/** `exists` says whether an account has the name. It is `undefined` without `accounts`. */
export type WithExists<T> = T & { exists: boolean | undefined };

type AccountQuery = { state?: Status['state']; search?: string; exists?: boolean } & Paging;

/** So that a long page leaves the application's pool of connections to the logins. */
const LOOKUPS_AT_ONCE = 5;

export function accounts(services: Services, { exists, ...query }: AccountQuery): Promise<Page<WithExists<Status>>> {
  if (exists !== undefined && !services.lockoutInternals.settings.accounts) {
    throw badInput('The lockout has no "accounts", so it cannot tell which names have an account.');
  }
  return fillPage(async (paging) => {
    const { items, next } = await services.lockout.list({ ...query, ...paging });
    const wanted = (await withExists(services, items)).filter((item) => exists === undefined || item.exists === exists);
    return page(wanted, next);
  }, query);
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

export async function accountExists({ lockoutInternals }: Services, name: string): Promise<boolean | undefined> {
  const { lookup, settings } = lockoutInternals;
  return settings.accounts && (await lookup.lookUp(name)).account !== undefined;
}

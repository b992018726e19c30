import { asInput, badOption, checkBoolean, checkKeys } from '../../options/check.js';
import { type Page, type Paging, packCursor, page, pageSize, unpackCursor } from '../../options/paging.js';
import type { Ban } from '../types.js';
import type { Bans } from './bans.js';
import { longest, readAutomatic, readManual, toBan } from './format.js';

/** Whether the listing has got to the automatic bans, and the store's cursor in them or in the manual ones. */
type Position = [automatic: boolean, cursor: string | null];

function isPosition(value: unknown): value is Position {
  return Array.isArray(value) && typeof value[0] === 'boolean' && (value[1] === null || typeof value[1] === 'string');
}

type Query = { search?: string; automatic?: boolean } & Paging;

/** A cursor for the first page. */
export function startOfBans({ automatic = false }: Query): string {
  return packCursor([automatic, null] satisfies Position);
}

function checkQuery(query: Query): void {
  checkKeys('list', query, ['search', 'automatic', 'cursor', 'limit']);
  checkBoolean('list: automatic', query.automatic ?? false);
  for (const name of ['search', 'cursor'] as const) {
    if (typeof (query[name] ?? '') !== 'string') throw badOption(`list: ${name}`, 'text', query[name]);
  }
}

/** Manual bans, then automatic ones, straight from the store. */
export async function listBans(bans: Bans, query: Query): Promise<Page<Ban>> {
  asInput(() => checkQuery(query));
  const limit = pageSize(query);
  const search = query.search?.trim().toLowerCase().toWellFormed() || undefined;
  const items: Ban[] = [];
  let [automatic, cursor]: Position = query.cursor
    ? unpackCursor(query.cursor, isPosition)
    : [query.automatic ?? false, null];
  for (;;) {
    const { records } = automatic ? bans.automatic : bans.manual;
    const found = await records.scan({ search, cursor: cursor ?? undefined, limit: limit - items.length });
    for (const { key, value } of found.items) {
      items.push(toBan(key, automatic ? longest(readAutomatic(value)) : readManual(value)));
    }
    if (found.next !== undefined) return page(items, packCursor([automatic, found.next]));
    if (automatic || query.automatic === false) return page(items, undefined);
    [automatic, cursor] = [true, null];
    if (items.length >= limit) return page(items, packCursor([automatic, cursor]));
  }
}

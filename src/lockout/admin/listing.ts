import { badInput } from '../../errors.js';
import { checkKeys, show } from '../../options/check.js';
import { type Page, type Paging, packCursor, page, pageSize, unpackCursor } from '../../options/paging.js';
import type { ScanQuery } from '../../stores/contract.js';
import type { Parts } from '../engine.js';
import { checkUsername, idIn, isNameKey, NAME, textOf } from '../names.js';
import { type Standing, worstStatusOf } from '../policy/status.js';
import { labelOf, NOT_ONLY_BANNED } from '../state/format.js';
import type { Status } from '../types.js';
import { Scans } from './scans.js';

export type ListQuery = { state?: Status['state']; search?: string } & Paging;

type Source = ScanQuery['kind'] | 'accounts';
type Position = [source: number, cursor: string | null];
type Wanted = { sources: readonly Source[]; state: Status['state'] | undefined; typed: string; search: string };

/** Where names in each state can be, in the order listed. */
const SOURCES: Record<Status['state'] | 'any', readonly Source[]> = {
  any: ['ban', 'disable', 'lock', 'accounts', 'counter'],
  disabled: ['ban', 'disable', 'accounts'],
  locked: ['lock', 'ban'],
  open: ['counter', 'ban', 'accounts'],
};

/** A page ends after this many reads even if it is short, so that no call walks the whole store. */
const MOST_READS = 25;

export async function listStatuses(parts: Parts, query: ListQuery = {}): Promise<Page<Status>> {
  checkKeys('list', query, ['state', 'search', 'cursor', 'limit']);
  const { settings } = parts.context;
  const { state } = query;
  if (state !== undefined && !['open', 'locked', 'disabled'].includes(state)) {
    throw badInput(`state must be "open", "locked" or "disabled", but is ${show(state)}.`);
  }
  const sources = SOURCES[state ?? 'any'];
  const typed = checkUsername(query.search ?? '').trim();
  const wanted = { sources, state, typed, search: typed && labelOf(typed, settings) };
  const limit = pageSize(query);
  const isPosition = (value: unknown): value is Position =>
    Array.isArray(value) &&
    Number.isInteger(value[0]) &&
    value[0] in sources &&
    (value[1] === null || typeof value[1] === 'string');
  let [index, cursor] = query.cursor ? unpackCursor(query.cursor, isPosition) : [0, null];

  const scans = new Scans(parts, sources.includes('counter'));
  const items: Status[] = [];
  for (let reads = 0; index < sources.length && items.length < limit && reads < MOST_READS; reads++) {
    const source = sources[index] as Source;
    const paging = { cursor: cursor ?? undefined, limit: limit - items.length };
    const found = await (source === 'accounts'
      ? fromAccounts(parts, wanted, paging)
      : fromStore(parts, scans, source, wanted, paging));
    for (const standing of found.items) {
      const status = worstStatusOf(standing, settings.rules.limit);
      const notable = status.state !== 'open' || status.failures > 0 || typed !== '';
      if (notable && (state === undefined || status.state === state)) items.push(status);
    }
    cursor = found.next ?? null;
    if (cursor === null) index++;
  }
  if (index >= sources.length) return page(items, undefined);
  const next = packCursor([index, cursor]);
  // A full page that ends a source is often the last. Looking ahead spares the reader an empty one.
  const ahead =
    items.length === limit && cursor === null && (await listStatuses(parts, { ...query, cursor: next, limit: 1 }));
  return page(items, ahead && ahead.items.length === 0 ? ahead.next : next);
}

async function fromStore(
  { context, ledger, directory, column }: Parts,
  scans: Scans,
  kind: ScanQuery['kind'],
  { state, search }: Wanted,
  paging: { cursor?: string; limit: number },
): Promise<Page<Standing>> {
  const narrowed = kind === 'ban' && (state === 'locked' || state === 'open') ? NOT_ONLY_BANNED : undefined;
  const query = { kind, ...(search ? { search, keyedPrefix: NAME } : { search: narrowed }), ...paging };
  const { items, next } = await scans.page(query);
  const standings = await Promise.all(
    items.map(async ({ key, value }): Promise<Standing | undefined> => {
      const record = ledger.open(value, context.settings.now());
      if (isNameKey(key)) {
        return textOf(key).includes(search) ? { username: textOf(key), enabled: true, record } : undefined;
      }
      const subject = await directory.findById(idIn(key, record.owner?.type));
      return subject && column.reconcile(subject, record, 'strict');
    }),
  );
  return page(
    standings.filter((standing) => standing !== undefined),
    next,
  );
}

/** Accounts that the store's records did not show: those disabled by hand and, in a search, those with no trouble. */
async function fromAccounts(
  { context, ledger, directory, column }: Parts,
  { sources, state, typed, search }: Wanted,
  paging: Paging,
): Promise<Page<Standing>> {
  if (state === 'open' && !typed) return { items: [] };
  const enabled = state === 'open' ? true : state === 'disabled' || !typed ? false : undefined;
  const { items, next } = await directory.list({ enabled, search: typed || undefined, ...paging });
  const standings = await Promise.all(
    items.map(async (subject): Promise<Standing | undefined> => {
      const record = await ledger.read(subject.key, 'strict');
      const entry = ledger.entryOf(subject.key, record, context.settings.now());
      const kind = entry?.hold?.kind ?? 'counter';
      const shown = entry?.label?.includes(search) && sources.includes(kind);
      return shown ? undefined : column.reconcile(subject, record, 'strict');
    }),
  );
  return page(
    standings.filter((standing) => standing !== undefined),
    next,
  );
}

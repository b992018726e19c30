import { badInput } from '../../errors.js';
import { checkKeys, show } from '../../options/check.js';
import { type Page, type Paging, packCursor, page, pageSize, unpackCursor } from '../../options/paging.js';
import type { ScanQuery } from '../../stores/contract.js';
import { checkUsername, idIn, isNameKey, NAME, textOf } from '../names.js';
import { seenBy } from '../policy/record.js';
import { type AccountState, statusOf, stricter, worstStatusOf } from '../policy/status.js';
import type { Settings } from '../settings.js';
import { labelOf, NOT_ONLY_BANNED } from '../state/format.js';
import type { LockRecords } from '../state/lock-records.js';
import type { AccountRef, Status } from '../types.js';
import type { QuietCaps } from './caps.js';
import type { EnabledFlag } from './enabled-flag.js';
import type { AccountLookup } from './lookup.js';

type ListQuery = { state?: Status['state']; search?: string } & Paging;

type Source = ScanQuery['kind'] | 'accounts';
type Wanted = { sources: readonly Source[]; state: Status['state'] | undefined; typed: string; search: string };

/** Where names in each state can be, in the order listed. */
const SOURCES: Record<Status['state'] | 'any', readonly Source[]> = {
  any: ['ban', 'disable', 'lock', 'accounts', 'counter'],
  disabled: ['ban', 'disable', 'accounts'],
  locked: ['lock', 'ban'],
  open: ['counter', 'ban', 'accounts'],
};

/** Tells the status of a name, and lists the names that have failures, a lock or a ban. */
export class AccountListing {
  constructor(
    private readonly settings: Settings,
    private readonly records: LockRecords,
    private readonly lookup: AccountLookup,
    private readonly enabledFlag: EnabledFlag,
    private readonly caps: QuietCaps,
  ) {}

  async status(who: AccountRef, scope: string | undefined): Promise<Status> {
    const { settings, records, lookup } = this;
    const { subject: found, names } = await lookup.identify(who);
    const own = await this.enabledFlag.stateOf(found, 'throw');
    let status = statusOf(own, scope, settings.rules, settings.now());
    for (const { subject, variant } of await lookup.sharedRecords(names)) {
      const record = seenBy(variant, await records.read(subject.key, 'throw'));
      status = stricter(status, statusOf({ ...own, record }, scope, settings.rules, settings.now()));
    }
    return status;
  }

  async list(query: ListQuery = {}): Promise<Page<Status>> {
    checkKeys('list', query, ['state', 'search', 'cursor', 'limit']);
    const { settings } = this;
    const state = checkState(query.state, ['open', 'locked', 'disabled']);
    const sources = SOURCES[state ?? 'any'];
    const typed = checkUsername(query.search ?? '').trim();
    const wanted = { sources, state, typed, search: typed && labelOf(typed, settings) };
    const isWanted = (status: Status): boolean =>
      (state === undefined || status.state === state) &&
      Boolean(
        status.state !== 'open' || status.failures || status.total || status.paused || status.devicesSpent || typed,
      );
    if (state === 'locked') await this.caps.sweep();
    return pageThrough(sources, query, async (source, paging) => {
      const found = await (source === 'accounts'
        ? this.#fromAccounts(wanted, paging)
        : this.#fromStore(source, wanted, paging));
      const statuses = found.items.flatMap((one) => (one ? [worstStatusOf(one, settings.rules, settings.now())] : []));
      return page(statuses.filter(isWanted), found.next);
    });
  }

  async #fromStore(
    kind: ScanQuery['kind'],
    { state, search }: Wanted,
    paging: SizedPaging,
  ): Promise<Page<AccountState | undefined>> {
    const { records, lookup, enabledFlag, settings } = this;
    const narrowed = kind === 'ban' && (state === 'locked' || state === 'open') ? NOT_ONLY_BANNED : undefined;
    const query = { kind, ...(search ? { search, keyedPrefix: NAME } : { search: narrowed }), ...paging };
    const { items, next } = await records.link.call((store, now) => store.scan(records.space, query, now), 'listing');
    const states = await Promise.all(
      items.map(async ({ key, value }): Promise<AccountState | undefined> => {
        const record = records.open(value, settings.now());
        if (isNameKey(key)) {
          return textOf(key).includes(search) ? { username: textOf(key), enabled: true, record } : undefined;
        }
        const subject = await lookup.findById(idIn(key, record.owner?.type));
        return subject && enabledFlag.reconcile(subject, record, 'throw');
      }),
    );
    return page(states, next);
  }

  /** Accounts that the store's records did not show: those disabled by hand and, in a search, those with no trouble. */
  async #fromAccounts(
    { sources, state, typed, search }: Wanted,
    paging: Paging,
  ): Promise<Page<AccountState | undefined>> {
    const { records, lookup, enabledFlag, settings } = this;
    if (state === 'open' && !typed) return { items: [] };
    const enabled = state === 'open' ? true : state === 'disabled' || !typed ? false : undefined;
    const { items, next } = await lookup.list({ enabled, search: typed || undefined, ...paging });
    const states = await Promise.all(
      items.map(async (subject): Promise<AccountState | undefined> => {
        const record = await records.read(subject.key, 'throw');
        const entry = records.entryOf(subject.key, record, settings.now());
        const kind = entry?.hold?.kind ?? 'counter';
        const shown = entry?.label?.includes(search) && sources.includes(kind);
        return shown ? undefined : enabledFlag.reconcile(subject, record, 'throw');
      }),
    );
    return page(states, next);
  }
}

type SizedPaging = Paging & { limit: number };

type Position = [source: number, cursor: string | null];

/** A page ends after this many reads even if it is short, so that no call walks the whole store. */
const MOST_READS = 25;

/** One page of a listing that goes through several sources in turn. */
export async function pageThrough<Source, Item>(
  sources: readonly Source[],
  paging: Paging,
  read: (source: Source, paging: SizedPaging) => Promise<Page<Item>>,
): Promise<Page<Item>> {
  const limit = pageSize(paging);
  const isPosition = (value: unknown): value is Position =>
    Array.isArray(value) &&
    Number.isInteger(value[0]) &&
    value[0] in sources &&
    (value[1] === null || typeof value[1] === 'string');
  let [index, cursor] = paging.cursor ? unpackCursor(paging.cursor, isPosition) : [0, null];
  const items: Item[] = [];
  for (let reads = 0; index < sources.length && items.length < limit && reads < MOST_READS; reads++) {
    const found = await read(sources[index] as Source, { cursor: cursor ?? undefined, limit: limit - items.length });
    items.push(...found.items);
    cursor = found.next ?? null;
    if (cursor === null) index++;
  }
  if (index >= sources.length) return page(items, undefined);
  const next = packCursor([index, cursor]);
  // A full page that ends a source is often the last. Looking ahead spares the reader an empty one.
  const ahead =
    items.length === limit && cursor === null && (await pageThrough(sources, { cursor: next, limit: 1 }, read));
  return page(items, ahead && ahead.items.length === 0 ? ahead.next : next);
}

export function checkState<State extends string>(
  state: State | undefined,
  choices: readonly State[],
): State | undefined {
  if (state === undefined || choices.includes(state)) return state;
  const shown = choices.map(show);
  throw badInput(`state must be ${shown.slice(0, -1).join(', ')} or ${shown.at(-1)}, but is ${show(state)}.`);
}

import { checkKeys } from '../../options/check.js';
import { type Page, type Paging, page } from '../../options/paging.js';
import type { ScanQuery } from '../../stores/contract.js';
import { checkUsername, idIn, isNameKey, NAME, textOf } from '../names.js';
import { type AccountState, statusOf, stricter, worstStatusOf } from '../policy/status.js';
import { seenBy } from '../policy/variants.js';
import type { Settings } from '../settings.js';
import { labelOf, NOT_ONLY_BANNED } from '../state/format.js';
import type { LockRecords } from '../state/lock-records.js';
import type { Status } from '../types.js';
import type { EnabledFlag } from './enabled-flag.js';
import type { AccountLookup } from './lookup.js';
import { checkState, pageThrough, type SizedPaging } from './page-through.js';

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
  ) {}

  async status(username: string, scope: string | undefined): Promise<Status> {
    const { settings, records, lookup } = this;
    const names = lookup.namesOf(username);
    const own = await this.enabledFlag.stateOf(await lookup.resolve(names), 'throw');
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
      Boolean(status.state !== 'open' || status.failures || status.total || status.paused || typed);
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

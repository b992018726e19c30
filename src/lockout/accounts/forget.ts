import { badInput } from '../../errors.js';
import { checkKeys, show } from '../../options/check.js';
import { checkNote, type Note } from '../../sync/audit-log.js';
import { idKey, isNameKey } from '../names.js';
import type { LockRecord } from '../policy/record.js';
import type { Settings } from '../settings.js';
import { labelOf } from '../state/format.js';
import type { LockRecords } from '../state/lock-records.js';
import type { Account } from '../types.js';
import type { Allowlist } from './allowlist.js';
import { type AccountChanges, unknownAccount } from './changes.js';
import { type AccountLookup, isId, type Subject } from './lookup.js';

type Which = { id: Account['id'] } | { username: string };

/** Removes all that is kept of an account, so that whoever gets its id or its name next starts clean. */
export class AccountEraser {
  constructor(
    private readonly settings: Settings,
    private readonly records: LockRecords,
    private readonly lookup: AccountLookup,
    private readonly allowlist: Allowlist,
    private readonly changes: AccountChanges,
  ) {}

  async forget(which: Which, options: Note = {}): Promise<void> {
    checkKeys('forget', which, ['id', 'username']);
    checkKeys('forget', options, ['by', 'reason']);
    const note = checkNote(options);
    if (Object.keys(which).length !== 1) throw badInput('forget needs either { id } or { username }.');
    for (const subject of 'id' in which ? [await this.#byId(which.id)] : await this.#byName(which.username)) {
      const report = (): Promise<void> =>
        this.records.link.audit.record({ action: 'forget', target: subject.username, ...note });
      await this.allowlist.set(subject, false);
      await this.changes.endDevices({ ...subject, account: undefined }, nothingButLeases, report);
    }
  }

  async #byId(id: unknown): Promise<Subject> {
    if (!this.settings.accounts)
      throw badInput('Without "accounts", all is kept under names. Give forget { username }.');
    if (!isId(id)) throw badInput(`forget: id must be a string, a number or a bigint, but is ${show(id)}.`);
    const { owner } = await this.records.read(idKey(id), 'throw');
    return { key: idKey(id), username: owner?.name ?? String(id), account: undefined };
  }

  async #byName(username: string): Promise<Subject[]> {
    const names = this.lookup.namesOf(username);
    const subject = await this.lookup.resolve(names);
    // Other spellings' failures may be guesses at somebody else.
    await this.changes.liftShared(names, 'automatic');
    if (subject.account || !this.settings.accounts) return [subject];
    // The row is gone already, so its id is known only where something was stored with its name.
    const keys = new Set([...(await this.allowlist.keysNamed(username)), ...(await this.#keysOwnedBy(username))]);
    if (keys.size === 0)
      throw unknownAccount(username, ' Give forget its { id }, or call it before deleting the account.');
    return [...keys].map((key) => ({ key, username, account: undefined }));
  }

  async #keysOwnedBy(username: string): Promise<string[]> {
    const { link, space } = this.records;
    const search = labelOf(username, this.settings) || undefined;
    const keys: string[] = [];
    for (const kind of ['ban', 'disable', 'lock', 'counter'] as const) {
      let cursor: string | undefined;
      do {
        const query = { kind, search, cursor, limit: 1000 };
        const { items, next } = await link.call((store, now) => store.scan(space, query, now), 'listing');
        for (const { key, value } of items) {
          if (!isNameKey(key) && this.records.open(value, link.now()).owner?.name === username) keys.push(key);
        }
        cursor = next;
      } while (cursor !== undefined);
    }
    return keys;
  }
}

function nothingButLeases(record: LockRecord): Partial<LockRecord> {
  return {
    ...Object.fromEntries(Object.keys(record).map((field) => [field, undefined])),
    failures: [],
    leases: record.leases,
  };
}

import { StoreUnavailableError } from '../../errors.js';
import type { Emitter } from '../../events.js';
import type { Page } from '../../options/paging.js';
import { Deadlines } from '../../sync/deadlines.js';
import { checkUsername, idKey, nameKey, normalized, textOf } from '../names.js';
import type { LockRecord } from '../policy/record.js';
import type { Settings } from '../settings.js';
import type { Account, Accounts, LockoutEvents } from '../types.js';

/** Whose budget an attempt draws on: an account that was found, or else a name. */
export interface Subject {
  readonly key: string;
  /** The account's own name, or the normalised one. */
  readonly username: string;
  readonly account: Account | undefined;
}

const DEADLINE = 5000;

function subjectOf(account: Account): Subject {
  return { key: idKey(account.id), username: account.username, account };
}

export function nameSubject(name: string): Subject {
  const key = nameKey(name);
  return { key, username: textOf(key), account: undefined };
}

export function isEnabled(subject: Subject): boolean {
  return subject.account?.enabled ?? true;
}

export function withEnabled(subject: Subject, enabled: boolean): Subject {
  return subject.account ? { ...subject, account: { ...subject.account, enabled } } : subject;
}

/** Notes in a record whose it is, for listings. */
export function withOwner(record: LockRecord, { account }: Subject): LockRecord {
  if (!account || record.owner?.name === account.username) return record;
  return { ...record, owner: { name: account.username, type: typeof account.id } };
}

/** The application's accounts, behind a deadline. Any failure to reach them is a `StoreUnavailableError`. */
export class AccountLookup {
  readonly #deadlines = new Deadlines();

  constructor(
    private readonly settings: Settings,
    private readonly events: Emitter<LockoutEvents>,
  ) {}

  /** For a name that has not been checked or normalised yet. */
  async lookUp(username: unknown): Promise<Subject> {
    const typed = checkUsername(username);
    return this.resolve(typed, normalized(this.settings.normalize, typed));
  }

  async resolve(typed: string, name: string): Promise<Subject> {
    return (await this.find(typed)) ?? (typed === name ? undefined : await this.find(name)) ?? nameSubject(name);
  }

  async find(spelling: string): Promise<Subject | undefined> {
    const account = await this.#ask((accounts) => accounts.find(spelling));
    return account ? subjectOf(checked(account)) : undefined;
  }

  async findById(id: Account['id']): Promise<Subject | undefined> {
    const account = await this.#ask((accounts) => accounts.findById(id));
    return account ? subjectOf(checked(account)) : undefined;
  }

  async setEnabled(id: Account['id'], enabled: boolean): Promise<void> {
    await this.#ask((accounts) => accounts.setEnabled(id, enabled));
  }

  async list(query: Parameters<Required<Accounts>['list']>[0]): Promise<Page<Subject>> {
    const found = await this.#ask(async (accounts) => accounts.list?.(query));
    return { items: found?.items.map((account) => subjectOf(checked(account))) ?? [], next: found?.next };
  }

  /** The id of a user that the application gave to Passport. */
  idOf(user: unknown): Account['id'] {
    const { accounts } = this.settings;
    const id: unknown = accounts?.idOf ? accounts.idOf(user) : (user as { id?: unknown }).id;
    if (isId(id)) return id;
    throw new TypeError(
      'The user has no id, so it cannot be matched with an account. Give users an "id", or give accounts an ' +
        'idOf(user) that returns a string, a number or a bigint.',
    );
  }

  /** Names that do not exist are asked about too, or they would stand out from privileged ones that do. */
  async isPrivileged({ account, username }: Subject): Promise<boolean> {
    const { privileged, attemptTimeout } = this.settings;
    if (!privileged) return false;
    const answer = Promise.resolve(privileged(account ? { id: account.id, username } : { username }));
    const late = (): Error => new Error('"privileged" did not answer within attemptTimeout.');
    return Boolean(await this.#deadlines.race(answer, attemptTimeout, late));
  }

  async #ask<T>(question: (accounts: Accounts) => Promise<T>): Promise<T | undefined> {
    const { settings, events } = this;
    if (!settings.accounts) return undefined;
    const ms = Math.min(DEADLINE, settings.attemptTimeout);
    try {
      const late = (): Error => new Error(`"accounts" did not answer within ${ms} ms.`);
      return await this.#deadlines.race(Promise.resolve(question(settings.accounts)), ms, late);
    } catch (error) {
      if ((error as { code?: unknown })?.code === 'BAD_INPUT') throw error;
      events.emit('storeError', { source: 'accounts', error });
      throw new StoreUnavailableError(undefined, { cause: error });
    }
  }
}

function isId(id: unknown): id is Account['id'] {
  return (typeof id === 'string' && id !== '') || Number.isFinite(id) || typeof id === 'bigint';
}

/** A copy, since a row that the application changes later must not pass for a fresh read. */
function checked({ id, username, enabled }: Account): Account {
  // SQL drivers give 0 and 1.
  if (isId(id) && typeof username === 'string' && [true, false, 0, 1].includes(enabled)) {
    return { id, username, enabled: Boolean(enabled) };
  }
  throw new TypeError('"accounts" must give { id, username, enabled }, with a string username and a boolean enabled.');
}

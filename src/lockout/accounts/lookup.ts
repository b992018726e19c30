import { badInput, LockoutError, StoreUnavailableError } from '../../errors.js';
import type { Emitter } from '../../events.js';
import { show } from '../../options/check.js';
import type { Page } from '../../options/paging.js';
import { type AccountSource, ON_WARNING, type SourceAccount, type WarningListener } from '../../stores/accounts.js';
import { COLD_DEADLINE } from '../../sync/circuit-breaker.js';
import { Deadlines } from '../../sync/deadlines.js';
import {
  defaultNormalize,
  digest,
  foldedNames,
  idKey,
  type Names,
  nameKey,
  namesOf,
  normalized,
  textOf,
} from '../names.js';
import type { LockRecord } from '../policy/record.js';
import type { Settings } from '../settings.js';
import type { Account, AccountRef, LockoutEvents } from '../types.js';

/** Whose budget an attempt draws on: an account that was found, or else a name. */
export interface Subject {
  readonly key: string;
  /** The account's own name, or the normalised one. */
  readonly username: string;
  readonly account: Account | undefined;
}

type SharedRecord = { readonly name: string; readonly subject: Subject; readonly variant: string };

const DEADLINE = 5000;
const PRINTABLE_ASCII = /^[ -~]*$/;

type Warns = { [ON_WARNING]?(warn: WarningListener): void };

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
  /** Until the first answer, the database may be cold. */
  #deadline = COLD_DEADLINE;

  constructor(
    private readonly settings: Settings,
    private readonly events: Emitter<LockoutEvents>,
  ) {
    (settings.accounts as Warns | undefined)?.[ON_WARNING]?.((code, message) => events.warn(code, message));
  }

  /** Whether disables are also written to an `enabled` column. */
  get hasColumn(): boolean {
    return this.settings.accounts?.setEnabled !== undefined;
  }

  /** For a name that has not been checked or normalised yet. */
  async lookUp(username: unknown): Promise<Subject> {
    return this.resolve(this.namesOf(username));
  }

  /** Whom one of the lockout's methods is called for. A name need have no account, but an id must. */
  async identify(who: AccountRef): Promise<{ subject: Subject; names: Names }> {
    if (typeof who !== 'object' || who === null || !('id' in who)) {
      const names = this.namesOf(who);
      return { subject: await this.resolve(names), names };
    }
    if (!this.settings.accounts) throw badInput('Without "accounts", all is kept under names. Give the username.');
    if (!isId(who.id)) throw badInput(`The id must be a string, a number or a bigint, but is ${show(who.id)}.`);
    const subject = await this.findById(who.id);
    if (!subject) throw new LockoutError(`There is no account with the id ${show(who.id)}.`, 'UNKNOWN_ACCOUNT', 404);
    return { subject, names: { typed: subject.username, name: normalized(this.settings.normalize, subject.username) } };
  }

  namesOf(username: unknown): Names {
    return namesOf(this.settings, username);
  }

  mayShareRecords({ typed }: Names): boolean {
    const { accounts, normalize } = this.settings;
    return !accounts && normalize === defaultNormalize && !PRINTABLE_ASCII.test(typed);
  }

  /**
   * The records that a name shares with spellings which a database may take for it. Only `accounts` can tell which
   * they are, so without it they share a count.
   */
  async sharedRecords(names: Names): Promise<SharedRecord[]> {
    const { typed, name } = names;
    const others = this.mayShareRecords(names) ? foldedNames(typed, name) : [];
    if (others.length === 0) return [];
    // A stranger could otherwise disable a privileged name through a spelling that is not privileged.
    if (this.settings.rules.disableAt < Infinity && (await this.isPrivileged(nameSubject(name)))) return [];
    const variant = digest(nameKey(name)).slice(0, 24);
    return others.map((other) => ({ name: other, subject: nameSubject(other), variant }));
  }

  async resolve({ typed, name }: Names): Promise<Subject> {
    return (await this.find(typed)) ?? (typed === name ? undefined : await this.find(name)) ?? nameSubject(name);
  }

  async find(spelling: string): Promise<Subject | undefined> {
    const account = await this.#ask((accounts) => accounts.find(spelling));
    return account ? this.#subjectOf(account) : undefined;
  }

  async findById(id: Account['id']): Promise<Subject | undefined> {
    const account = await this.#ask((accounts) => accounts.findById(id));
    return account ? this.#subjectOf(account) : undefined;
  }

  async setEnabled(id: Account['id'], enabled: boolean): Promise<void> {
    await this.#ask(async (accounts) => accounts.setEnabled?.(id, enabled));
  }

  async list(query: Parameters<Required<AccountSource>['list']>[0]): Promise<Page<Subject>> {
    const found = await this.#ask(async (accounts) => accounts.list?.(query));
    return { items: found?.items.map((account) => this.#subjectOf(account)) ?? [], next: found?.next };
  }

  /** The id of a user that the application gave to Passport. */
  idOf(user: unknown): Account['id'] {
    const { accounts } = this.settings;
    const id: unknown = accounts?.idOf ? accounts.idOf(user) : (user as { id?: unknown }).id;
    if (isId(id)) return id;
    if (id !== undefined && id !== null)
      throw unusableId("The user's", id, 'Give accounts an idOf(user) that returns String(user.id).');
    throw new TypeError(
      'The user has no id, so it cannot be matched with an account. Give users an "id", or give accounts an ' +
        'idOf(user) that returns a string, a number or a bigint.',
    );
  }

  /** The same for the result of any check, which may be no user at all: `true`, or a session with an id of its own. */
  idIfUser(value: unknown, counted: Subject): Account['id'] | undefined {
    if (
      typeof value !== 'object' ||
      (counted.account && !('username' in (value as object) || 'email' in (value as object)))
    )
      return undefined;
    try {
      return this.idOf(value);
    } catch {
      return undefined;
    }
  }

  /** Names that do not exist are asked about too, or they would stand out from privileged ones that do. */
  async isPrivileged({ account, username }: Subject): Promise<boolean> {
    const { privileged, attemptTimeout } = this.settings;
    if (!privileged) return false;
    const answer = Promise.resolve(privileged(account ? { id: account.id, username } : { username }));
    const late = (): Error => new Error('"privileged" did not answer within attemptTimeout.');
    return Boolean(await this.#deadlines.race(answer, attemptTimeout, late));
  }

  /** A copy, since a row that the application changes later must not pass for a fresh read. */
  #subjectOf({ id, username, enabled = this.hasColumn ? undefined : true }: SourceAccount): Subject {
    if (!isId(id)) throw unusableId("An account's", id, 'Have "accounts" give String(id), as for an ObjectId.');
    // SQL drivers give 0 and 1.
    if (typeof username !== 'string' || ![true, false, 0, 1].includes(enabled as boolean)) {
      throw new TypeError(
        '"accounts" must give { id, username, enabled }, with a string username and a boolean enabled.',
      );
    }
    return { key: idKey(id), username, account: { id, username, enabled: Boolean(enabled) } };
  }

  async #ask<T>(question: (accounts: AccountSource) => Promise<T>): Promise<T | undefined> {
    const { settings, events } = this;
    if (!settings.accounts) return undefined;
    const ms = Math.min(Math.max(this.#deadline, settings.storeTimeout), settings.attemptTimeout);
    try {
      const late = (): Error => new Error(`"accounts" did not answer within ${ms} ms.`);
      const answer = await this.#deadlines.race(Promise.resolve(question(settings.accounts)), ms, late);
      this.#deadline = DEADLINE;
      return answer;
    } catch (error) {
      if ((error as { code?: unknown })?.code === 'BAD_INPUT') throw error;
      events.emit('storeError', { source: 'accounts', error });
      throw new StoreUnavailableError(undefined, { cause: error });
    }
  }
}

export function isId(id: unknown): id is Account['id'] {
  return (typeof id === 'string' && id !== '') || Number.isFinite(id) || typeof id === 'bigint';
}

function unusableId(whose: string, id: unknown, fix: string): TypeError {
  return new TypeError(`${whose} id must be a string, a number or a bigint, but is ${show(id)}. ${fix}`);
}

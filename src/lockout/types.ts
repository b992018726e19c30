import type { Listenable, Warning } from '../events.js';
import type { Duration } from '../options/duration.js';
import type { Page, Paging } from '../options/paging.js';
import type { Account, AccountSource, Accounts } from '../stores/accounts.js';
import type { Store } from '../stores/contract.js';
import type { Note } from '../sync/audit-log.js';

export type { Account, Accounts };

/** An account by a name that it logs in with or, with `accounts`, by its id. */
export type AccountRef = string | { id: Account['id'] };

export type Status = {
  username: string;
  state: 'open' | 'locked' | 'disabled';
  cause?: 'limit' | 'admin';
  /** Wrong answers that count now; during a lock, those that led to it. */
  failures: number;
  remaining: number;
  until?: Date;
  /** Strangers' wrong answers that count towards `cap`. */
  total?: number;
  /** The total has reached `cap`. The state is then `'locked'`, with no `until`, unless the account is disabled. */
  capped?: true;
  /** Checks keep throwing, and are paused for the client at `address` or, without one, for everyone. */
  paused?: { until: Date; address?: string };
  /** A trusted device, or all of them together, have no tries left, and count as strangers. */
  devicesSpent?: 'one' | 'all';
};

/** How a client address stands under `perAddress`. An IPv6 client is its /56. */
export type AddressStatus = {
  address: string;
  state: 'open' | 'locked';
  failures: number;
  remaining: number;
  until?: Date;
};

export interface LockoutOptions {
  /** Wrong answers that get checked. The last of them locks. Default: 5. */
  limit?: number;
  /** The sliding window in which they must fall, or `'forever'`. Default: `'24h'`. */
  within?: Duration;
  /** `'disable'`: no way in until an administrator re-enables the account. Default: `'timed'`. */
  mode?: 'timed' | 'disable';
  /** One duration, or a ladder whose last step repeats. Default: `['5m', '15m', '1h']`. */
  lockFor?: Duration | readonly Duration[];
  /** In timed mode, this lock in a row disables the account instead. */
  disableAfterLocks?: number;
  /** Default: `memoryStore()`. */
  store?: Store;
  accounts?: Accounts;
  /** Which spellings are one name. Default: NFKC, invisible characters out, trim, lower case. */
  normalize?: (username: string) => string;
  /** Such accounts get timed locks, never an automatic disable, and always pass `allowlistOnly`. */
  privileged?: (account: { id?: Account['id']; username: string }) => boolean | Promise<boolean>;
  /** Only accounts on the allowlist may log in. */
  allowlistOnly?: boolean;
  /** At least 16 characters, or a list for rotation in which the first signs. */
  secret?: string | readonly string[];
  /** A browser that has logged in before gets a budget of its own. Needs `secret`. */
  trustedDevices?: boolean;
  /** A `domain` shares the device cookie with subdomains. Default `name`: `lockout_device`, then any namespace. */
  deviceCookie?: { name?: string; domain?: string };
  /** `'own'`: the application sends unlock links itself, and gives the browser the token that a link brings. */
  links?: 'own';
  /** The same wrong password again is checked but not counted. Needs `secret`. */
  ignoreRepeats?: boolean;
  /** One budget for a client address over all names. `within` and `lockFor` default to `'1h'`. */
  perAddress?:
    | { limit: number; within?: Duration; lockFor?: Duration | readonly Duration[]; exempt?: readonly string[] }
    | false;
  /**
   * One budget for strangers' wrong answers over all names. Once it is spent, they must pass a challenge for each
   * check. `within` defaults to `'10m'` and `lockFor` to `'15m'`. `dryRun` only reports.
   */
  perSite?:
    | {
        limit: number;
        within?: Duration;
        lockFor?: Duration | readonly Duration[];
        exempt?: readonly string[];
        dryRun?: boolean;
      }
    | false;
  /**
   * One budget for each common password and its variants. Once one has been wrong on `limit` names (10), a stranger
   * who types it needs an unlock link, until `within` (`'365d'`) after the first. `words` adds your own, such as the
   * site's name. `dryRun` only reports. Needs `cap`.
   */
  perPassword?: { limit?: number; within?: Duration; words?: readonly string[]; dryRun?: boolean } | false;
  /** Wrong answers in the life of a password, of which strangers get all but 4 × `limit`. Needs `accounts` and `trustedDevices`. */
  cap?: number;
  /** Once a name has this many failures, a stranger must pass a challenge for each check. Below `limit`. */
  challengeAfter?: number;
  /** While the store is down: enforce the policy in each process (the default), or answer 503. */
  onStoreError?: 'fallback' | 'deny';
  /** How long a store call may take before it counts as an outage. The first may take 10 s. Default: `'1s'`. */
  storeTimeout?: Duration;
  /** Is handed all work that outlasts a reply, for a host that would otherwise freeze or end the process. */
  waitUntil?: (work: Promise<unknown>) => void;
  /** How long a check may run, and how long an attempt may wait for its turn. Default: `'30s'`. */
  attemptTimeout?: Duration;
  /** How long the audit log keeps an entry, or `'forever'`. Default: `'90d'`. */
  auditRetention?: Duration;
  /** Separates realms on one store. Default: `'default'`. */
  namespace?: string;
  /** The clock. Default: `Date.now`. */
  now?: () => number;
}

/** The options of a lockout, where `accounts` may lack `setEnabled`. */
export interface LockoutSetup extends Omit<LockoutOptions, 'accounts'> {
  accounts?: AccountSource;
}

export interface Attempt {
  username: string;
  ip?: string;
  /** All that the client sent as proof. It is read to tell whether two attempts are the same, and by `perPassword`. */
  password?: string;
  deviceToken?: string;
  /** A scope, such as `'otp'`, has a budget of its own. */
  scope?: string;
  /** `false`: skip counting and timed locks. A disabled account stays out. */
  rateLimited?: boolean;
  /** Whether the client has passed a challenge. A function is called at most once, and only when one is due. */
  challengePassed?: boolean | (() => boolean | Promise<boolean>);
}

export interface AttemptOptions {
  /** Which of the check's errors mean a wrong password. Default: none, so each is a fault. */
  isFailure?(error: unknown): boolean;
}

type About = { username: string; scope?: string; ip?: string };

export interface LockoutEvents {
  /** A wrong answer was counted. */
  failure: About & { failures: number; remaining: number };
  /** A timed lock began: on the name, on the address that tried it, or on the site. */
  locked: About & { target: 'account' | 'address' | 'site'; until: Date; dryRun?: true };
  /** The account reached its `cap`. Tell the owner to change the password. */
  capped: About & { total: number };
  disabled: About & Note & { cause: 'limit' | 'admin'; until?: Date };
  unlocked: Note & { username: string };
  /** An attempt was turned away, and not counted. */
  refused: About & {
    reason:
      | 'locked'
      | 'disabled'
      | 'address'
      | 'allowlist'
      | 'busy'
      | 'faults'
      | 'full'
      | 'capped'
      | 'site'
      | 'challenge'
      | 'sprayed';
  };
  /** Under `perPassword`, one more word is sprayed. Nothing says which. */
  sprayed: { until: Date; dryRun?: true };
  storeError: { source: 'store' | 'accounts'; error: unknown };
  warning: Warning;
}

export interface Lockout extends Listenable<LockoutEvents> {
  /**
   * Runs `check` if the budget allows, and gives its result. Truthy is right, falsy or a 401 `Response` is
   * wrong, and an exception is a fault that counts for nothing. Rejects with a `LockoutError` for a wrong answer or a refusal.
   */
  attempt<T>(
    who: Attempt,
    check: () => T | false | null | undefined | Promise<T | false | null | undefined>,
  ): Promise<T>;
  status(username: string, options?: { scope?: string }): Promise<Status>;
  /** Names with failures, a lock or a ban, and accounts that were disabled by hand. */
  list(query?: { state?: Status['state']; search?: string } & Paging): Promise<Page<Status>>;
  /** Clears every scope and re-enables. `automaticOnly`, for a password reset, spares bans and other scopes. */
  unlock(username: string, options?: Note & { automaticOnly?: boolean }): Promise<void>;
  /** An administrator's ban. */
  disable(username: string, options?: Note & { for?: Duration }): Promise<void>;
  /** Call it when you delete an account: its counts, bans, allowlist entry, links and devices go. */
  forget(account: { id: Account['id'] } | { username: string }, note?: Note): Promise<void>;
  /** Addresses that have failures or a lock under `perAddress`. */
  listAddresses(query?: { state?: AddressStatus['state']; search?: string } & Paging): Promise<Page<AddressStatus>>;
  /** Gives an address a whole budget. */
  unlockAddress(ip: string, note?: Note): Promise<void>;
  /** Gives the site a whole budget under `perSite`. */
  unlockSite(note?: Note): Promise<void>;
  readonly allowlist: {
    add(username: string, note?: Note): Promise<void>;
    remove(username: string, note?: Note): Promise<void>;
    list(paging?: Paging): Promise<Page<string>>;
  };
  /** A token that makes its holder a trusted device of this account. The Strategy does this for browsers. */
  issueDeviceToken(username: string): Promise<string>;
  /** Ends every device token and unlock link of this account. */
  forgetDevices(username: string, note?: Note): Promise<void>;
  /** `null`: there is nothing that a link may lift, or the last one is too recent. `ip` is that of whoever asks. */
  createUnlockToken(username: string, asker?: { ip?: string }): Promise<string | null>;
  /** `null`: the token is forged, expired or used, or the account has since been banned or renamed. */
  redeemUnlockToken(token: string): Promise<{ username: string; deviceToken?: string } | null>;
  /** Finishes background writes and stops timers. Leaves your clients open. */
  close(): Promise<void>;
}

/** What `createLockout` gives. These methods are not on `Lockout`, so that one written by hand need not have them. */
export interface FullLockout extends Lockout {
  /** Whether `perPassword` refuses this password to strangers, or would but for a dry run. It counts and stores nothing. */
  isSprayed(password: string): Promise<boolean>;
  /** Gives every common password a whole budget under `perPassword`. */
  unlockPasswords(note?: Note): Promise<void>;
  attempt<T>(
    who: Attempt,
    check: () => T | false | null | undefined | Promise<T | false | null | undefined>,
    options?: AttemptOptions,
  ): Promise<T>;
  status(who: AccountRef, options?: { scope?: string }): Promise<Status>;
  unlock(who: AccountRef, options?: Note & { automaticOnly?: boolean }): Promise<void>;
  disable(who: AccountRef, options?: Note & { for?: Duration }): Promise<void>;
  forgetDevices(who: AccountRef, note?: Note): Promise<void>;
  /**
   * Call it once a new password is saved. It ends the account's devices and links, and lifts what wrong passwords
   * caused, the cap included. Bans and other scopes stay.
   */
  passwordChanged(who: AccountRef, note?: Note): Promise<void>;
}

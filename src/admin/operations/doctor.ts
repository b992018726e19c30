import { randomBytes } from 'node:crypto';
import type { Settings } from '../../lockout/settings.js';
import { show } from '../../options/check.js';
import { MINUTE } from '../../options/duration.js';
import type { AccountSource } from '../../stores/accounts.js';
import { DIAGNOSTICS, type Diagnostics, type Store } from '../../stores/contract.js';
import { COLD_DEADLINE } from '../../sync/circuit-breaker.js';
import { Deadlines } from '../../sync/deadlines.js';
import { explain, hasEnd } from './explain.js';
import type { Services } from './services.js';
import { formatNumber, nameInWords, reasonOf } from './text.js';

/** What one check found. A `warning` works today, but is unwise or could not be checked. */
export type Finding = { check: string; result: 'ok' | 'warning' | 'failure'; message: string; fix?: string };

type StoreSetup = Pick<Settings, 'store' | 'storeTimeout' | 'now'>;

const ok = (check: string, message: string): Finding => ({ check, result: 'ok', message });
const warning = (check: string, message: string, fix: string): Finding => ({ check, result: 'warning', message, fix });
const failure = (check: string, message: string, fix: string): Finding => ({ check, result: 'failure', message, fix });

/** Checks the set-up. It writes only records of its own, which expire in a minute, and only reads accounts. */
export async function* examine(services: Services, account: string | undefined): AsyncGenerator<Finding> {
  const settings = services.has.lockout ? services.lockoutAdmin.settings : undefined;
  if (settings) {
    yield* examineStore('store', settings);
    if (settings.accounts) yield* examineAccounts(services, settings.accounts, account);
    // After the accounts, which wait for Better Auth to start. Only then is its secret known.
    yield examineSecret(settings);
    yield examinePolicy(settings);
  }
  if (account !== undefined && !settings?.accounts) {
    yield failure('accounts', 'There is no "accounts" to find the account in.', 'Give createLockout "accounts".');
  }
  if (!services.has.firewall) return;
  const firewall = services.firewallInternals;
  if (!firewall.shared) {
    const message = "The firewall's store is in memory, so a restart lifts its bans, and each process has its own.";
    yield warning('firewall.store.shared', message, 'Give createFirewall the same "store" as the lockout.');
  } else if (firewall.store !== settings?.store) yield* examineStore('firewall.store', firewall);
  const { error } = await firewall.rules();
  yield error
    ? failure('firewall.rules', `The rules do not load: ${reasonOf(error)}`, 'Mend the file that "config" names.')
    : ok('firewall.rules', 'The rules load.');
}

const deadlines = new Deadlines();

function inTime<T>(work: () => Promise<T>, ms: number): Promise<T> {
  return deadlines.race(Promise.resolve().then(work), ms, () => new Error(`No answer came in ${formatNumber(ms)} ms.`));
}

/** It goes past the circuit breaker, which would call a slow store a dead one. */
async function* examineStore(part: string, { store, storeTimeout, now }: StoreSetup): AsyncGenerator<Finding> {
  const { evictionPolicies, isTemporary } = (store as { [DIAGNOSTICS]?: Diagnostics })[DIAGNOSTICS] ?? {};
  if (!store.shared || isTemporary?.()) {
    const message = 'The store is in memory, so a restart lifts every lock, and each process has tries of its own.';
    yield failure(`${part}.shared`, message, 'Give "store" a store on Redis, a database server or a SQLite file.');
    return;
  }
  yield ok(`${part}.shared`, 'Other processes can share the store.');

  const patience = Math.max(COLD_DEADLINE, 2 * storeTimeout);
  const key = randomBytes(12).toString('hex');
  try {
    await inTime(() => store.get(PROBE, key, now()), patience);
  } catch (error) {
    const fix = "Check that the server is up, the client's address and password, and that any tables are made.";
    yield failure(`${part}.reachable`, `The store cannot be read: ${reasonOf(error)}`, fix);
    return;
  }
  yield ok(`${part}.reachable`, 'The store answers.');

  const delays: number[] = [];
  try {
    for (const [step, doubt] of writesTo(store, key, now)) {
      const started = performance.now();
      if (!(await inTime(step, patience))) throw new Error(doubt);
      delays.push(performance.now() - started);
    }
    yield ok(`${part}.writable`, 'The store keeps what is written.');
    yield examineDelay(`${part}.delay`, delays, storeTimeout);
  } catch (error) {
    const fix = 'Connect to the primary, as a user who may write, and check that it has room and all its tables.';
    yield failure(`${part}.writable`, `The store cannot be written: ${reasonOf(error)}`, fix);
  }
  if (evictionPolicies) yield await examineEviction(`${part}.eviction`, () => inTime(evictionPolicies, patience));
}

const PROBE = 'doctor';

/** Each step gives whether the store did right, and comes with what to say if not. */
function writesTo(store: Store, key: string, now: () => number): [step: () => Promise<boolean>, doubt: string][] {
  const entry = { value: key, expiresAt: now() + MINUTE };
  const done = (work: Promise<void>): Promise<boolean> => work.then(() => true);
  return [
    [async () => (await store.swap(PROBE, key, undefined, entry, now())) === true, 'It refused a new record.'],
    [async () => (await store.get(PROBE, key, now())) === key, 'A record that was just written cannot be read.'],
    [
      async () => (await store.swap(PROBE, key, undefined, { ...entry, value: 'other' }, now())) === key,
      'It wrote over a record that had changed, so guesses made at once would go uncounted.',
    ],
    [async () => (await store.swap(PROBE, key, key, undefined, now())) === true, 'It refused to delete a record.'],
    [async () => (await store.increment(PROBE, key, MINUTE, now())).count === 1, 'It counted wrongly.'],
    [() => done(store.resetCount(PROBE, key)), ''],
    [() => done(store.append(PROBE, entry, now())), ''],
  ];
}

/** By the median, since a first write may also load a script or make an index. */
function examineDelay(check: string, delays: readonly number[], timeout: number): Finding {
  const usual = delays.toSorted((a, b) => a - b)[delays.length >> 1] as number;
  const takes = `A call takes ${formatNumber(Math.ceil(usual))} ms, and storeTimeout is ${formatNumber(timeout)} ms`;
  const fix = 'Raise "storeTimeout", or move the store nearer.';
  if (usual >= timeout) return failure(check, `${takes}, so the store would count as down.`, fix);
  return usual >= timeout / 2
    ? warning(check, `${takes}, so under load the store may count as down.`, fix)
    : ok(check, `${takes}.`);
}

async function examineEviction(check: string, read: () => Promise<string[]>): Promise<Finding> {
  const fix = 'Set "maxmemory-policy noeviction" on every Redis server.';
  try {
    const policy = (await read()).find((one) => one !== 'noeviction');
    if (policy === undefined) return ok(check, "Redis's maxmemory-policy is noeviction.");
    return failure(check, `Redis's maxmemory-policy is ${policy}, so a flood of names can make it drop locks.`, fix);
  } catch (error) {
    return warning(check, `Redis does not tell its maxmemory-policy: ${reasonOf(error)}`, fix);
  }
}

function examineSecret({ signer }: Settings): Finding {
  const make = 'Make one with: openssl rand -base64 32';
  if (!signer) {
    const message = 'There is no secret, so there are no trusted devices or unlock links.';
    return warning('secret', message, `Give createLockout a "secret". ${make}`);
  }
  if (signer.strength === 'random') return ok('secret', 'The secret is long, and looks random.');
  const risk = 'Whoever guesses it can forge device tokens and unlock links.';
  return signer.strength === 'guessable'
    ? failure('secret', `A secret is a placeholder, or repeats a few characters. ${risk}`, `Replace it. ${make}`)
    : warning('secret', `A secret is under 32 characters, or has words in it. ${risk}`, `Replace it. ${make}`);
}

function examinePolicy(settings: Settings): Finding {
  const { summary } = explain(settings);
  if (hasEnd(settings)) return ok('policy', summary);
  return warning('policy', summary, 'Give it an end: spread "publicSite" into the options, or set "cap".');
}

/** What a pattern, or a query that was pasted together, would match every name with. */
const TEXT_OPERATORS = ['%', '*', '.*', "' OR '1'='1"];
/** The same for MongoDB's filters, and for Prisma's. */
const OBJECT_OPERATORS = [{ $ne: null }, { not: '' }];

async function* examineAccounts(
  services: Services,
  accounts: AccountSource,
  name: string | undefined,
): AsyncGenerator<Finding> {
  /** What is wrong with the answer for one of these names, if anything. */
  async function faultIn(names: readonly unknown[]): Promise<string | undefined> {
    for (const one of names) {
      const asked = `find(${JSON.stringify(one)})`;
      try {
        const found = await inTime(() => accounts.find(one as string), COLD_DEADLINE);
        // Somebody may really be named "*".
        if (found && !(TEXT_OPERATORS.includes(found.username) && found.username === one)) {
          return `${asked} gives ${typeof found.username === 'string' ? 'an account' : show(found)}.`;
        }
      } catch (error) {
        // It is right to refuse what is not text.
        if (typeof one === 'string') return `${asked} fails: ${reasonOf(error)}`;
      }
    }
    return undefined;
  }
  const report = (check: string, fault: string | undefined, fine: string, fix: string): Finding =>
    fault ? failure(check, fault, fix) : ok(check, fine);

  const nobody = `nobody-${randomBytes(8).toString('hex')}`;
  const unknown = await faultIn([nobody, `${nobody}@example.invalid`]);
  const giveNull = 'Check that its database is up, and have it give null where there is no such account.';
  yield report('accounts.unknown', unknown, 'An unknown name finds nobody.', giveNull);
  // The other checks would only say the same.
  if (unknown) return;
  yield report(
    'accounts.nul',
    await faultIn([`${name ?? nobody}\0`, '\0']),
    'A name with a NUL finds nobody.',
    "Begin it with: if (name.includes('\\0')) return null;",
  );
  yield report(
    'accounts.operator',
    await faultIn([...TEXT_OPERATORS, ...OBJECT_OPERATORS]),
    'An operator or a wildcard finds nobody.',
    'Compare String(name) for equality, as a parameter of the query, and never as a pattern.',
  );
  yield name === undefined
    ? warning('accounts.account', 'No real account was looked up.', 'Add --account NAME.')
    : await examineAccount(services, name);
}

/** As a login finds it by its name, and a link or a listing then by its id. */
async function examineAccount({ lockoutAdmin }: Services, name: string): Promise<Finding> {
  const check = 'accounts.account';
  const who = nameInWords(name);
  const causeOf = (error: unknown): string => reasonOf((error as Error).cause ?? error);
  let found: Awaited<ReturnType<typeof lockoutAdmin.identify>>;
  try {
    found = await lockoutAdmin.identify(name);
  } catch (error) {
    const fix = 'Have it give { id, username }, and "enabled" too if there is a setEnabled.';
    return failure(check, `find fails for ${who}: ${causeOf(error)}`, fix);
  }
  const { id, key, username } = found;
  if (id === undefined) {
    return failure(check, `find gives nobody for ${who}.`, 'Check the spelling, and the fields that it looks in.');
  }
  const fix = 'Have findById take the id that find gives, and give the same account in the same shape.';
  try {
    const again = await lockoutAdmin.identify({ id });
    if (again.key === key && again.username === username) return ok(check, `${who} is found again by its id.`);
    return failure(check, `findById gives another id or username than find does for ${who}.`, fix);
  } catch (error) {
    return failure(check, `findById does not find ${who} again: ${causeOf(error)}`, fix);
  }
}

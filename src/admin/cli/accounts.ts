import { type Command, Option } from 'commander';
import type { AddressStatus, Status } from '../../lockout/types.js';
import * as operations from '../operations/accounts.js';
import {
  addressLocks,
  passwordBudget,
  siteBudget,
  unlockAddress,
  unlockPasswords,
  unlockSite,
} from '../operations/budgets.js';
import { type AccountReport, accountReport, type Obstacle } from '../operations/obstacles.js';
import { causeInWords, formatNumber, nameInWords, timeInWords } from '../operations/text.js';
import {
  banCommand,
  type ChangeFlags,
  changeCommand,
  changeOf,
  type ListFlags,
  listingCommand,
  printListing,
  printResult,
} from './command-kinds.js';
import type { CommandContext } from './context.js';
import { columns, commandError } from './terminal.js';

type AccountListFlags = ListFlags & { state?: Status['state'] | 'capped'; exists?: true; allowlist?: true };

export function addAccountCommands(program: Command, context: CommandContext): void {
  program.commandsGroup('Accounts:');
  program
    .command('status <name>')
    .description('say why a name cannot log in and what would let it, and show its recent failures')
    .option('--ip <address>', "the owner's address, to check for a lock or a ban")
    .action(async (name: string, { ip }: { ip?: string }) => {
      const report = await accountReport(await context.open('accounts'), name, ip);
      await context.terminal.result(report, reportInWords(report));
    });

  listingCommand(program, 'list', 'list the names that have failures, a lock or a ban')
    .addOption(
      new Option('--state <state>', 'only those in this state').choices(['open', 'locked', 'disabled', 'capped']),
    )
    .option('--exists', 'leave out the names that have no account')
    .addOption(new Option('--allowlist', 'list the allowlist instead').conflicts(['state', 'search', 'exists']))
    .action((options) => list(context, options));

  changeCommand(program, 'unlock <name...>', 'lift every lock and ban, clear the failures, and re-enable').action(
    (names: string[], options: ChangeFlags) => unlock(context, names, options),
  );

  banCommand(program, 'disable <name>', 'ban an account').action((name: string, options: ChangeFlags) =>
    disable(context, name, options),
  );

  for (const [usage, description, change] of [
    ['allow <name>', 'put an account on the allowlist', operations.allow],
    ['disallow <name>', 'take an account off the allowlist', operations.disallow],
    ['forget-devices <name>', "end the trust in an account's devices", operations.forgetDevices],
  ] as const) {
    changeCommand(program, usage, description).action(async (name: string, options: ChangeFlags) => {
      await printResult(context, await change(await context.open('lockout'), name, changeOf(options)));
    });
  }
}

async function list(context: CommandContext, options: AccountListFlags): Promise<void> {
  const { state, search, exists, allowlist } = options;
  const services = await context.open(allowlist ? 'lockout' : 'accounts');
  if (allowlist) {
    const read = operations.allowlist.bind(undefined, services);
    return printListing(context, options, { read, head: ['NAME'], row: (name) => [nameInWords(name)] });
  }
  return printListing(context, options, {
    read: (paging) => operations.accounts(services, { state, search, exists, ...paging }),
    head: ['NAME', 'STATE', 'CAUSE', 'FAILURES', 'UNTIL'],
    row: (one) => [
      nameInWords(one.username),
      one.state,
      one.capped ? 'cap' : (one.cause ?? '-'),
      `${one.failures}`,
      one.until ? timeInWords(one.until) : '-',
      [one.paused && '(paused)', one.exists === false && '(no account)'].filter(Boolean).join(' '),
    ],
  });
}

async function unlock(context: CommandContext, names: string[], options: ChangeFlags): Promise<void> {
  const services = await context.open('accounts');
  const result = await operations.unlock(services, names, changeOf(options));
  const idle = result.items.filter(({ changed }) => !changed);
  const unknown = idle.filter(({ exists }) => exists === false).map(({ username }) => nameInWords(username));
  if (idle.length > 0 && unknown.length === 0 && !services.lockoutAdmin.settings.store.shared) {
    throw commandError(
      'MEMORY_STORE',
      'A name that is not disabled may yet be locked in the application. Use its console.',
    );
  }
  if (unknown.length < names.length) await printResult(context, result);
  if (unknown.length > 0) throw commandError('UNKNOWN_ACCOUNT', `There is no account named ${unknown.join(' or ')}.`);
}

async function disable(context: CommandContext, name: string, options: ChangeFlags): Promise<void> {
  // A ban with an end lives in the store alone.
  const services = await context.open(options.for ? 'lockout' : 'accounts');
  // The column is false already, and only the application's memory says whether an unlock link may set it again.
  if (!services.lockoutAdmin.settings.store.shared && (await services.lockout.status(name)).state === 'disabled') {
    const problem = `${nameInWords(name)} is disabled already. If failures did that, an unlock link still lifts it`;
    throw commandError('MEMORY_STORE', `${problem}, and this command cannot make it a ban. Use the web console.`);
  }
  await printResult(context, await operations.disable(services, name, changeOf(options)));
}

function stateInWords(status: Status): string {
  const state = `${status.state}${status.state === 'open' ? ',' : ''} ${causeInWords(status)}`;
  const until = status.until ? `, until ${timeInWords(status.until)}` : '';
  return state + until + (status.total ? ` (${formatNumber(status.total)} wrong in all)` : '');
}

function obstacleInWords({ message, cure }: Obstacle): string[] {
  if (!cure) return [`- ${message}`];
  const { action, target } = cure;
  const words = target === undefined ? [] : [...(target.startsWith('-') ? ['--'] : []), forShell(target)];
  return [`- ${message}`, `  To lift it: ${['passport-lockout', action, ...words].join(' ')}`];
}

/** The line may well be pasted into a shell, and a stranger can choose a name. */
function forShell(text: string): string {
  return /^[\w.@:/+-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

function reportInWords(report: AccountReport): string[] {
  const failures = report.recentFailures.map(({ at, address, scope, trustedDevice }) => [
    `  ${timeInWords(at)}`,
    address ?? 'unknown address',
    scope ?? (trustedDevice ? 'trusted device' : ''),
  ]);
  return [
    `${nameInWords(report.username)}: ${stateInWords(report)}`,
    report.summary,
    ...report.obstacles.flatMap(obstacleInWords),
    ...report.scopes.map(({ scope, status }) => `Scope ${scope}: ${stateInWords(status)}`),
    report.privileged && 'Privileged.',
    report.allowlisted && 'On the allowlist.',
    failures.length > 0 && 'Recent failures:',
    ...columns(failures),
  ].filter((line) => line !== false);
}

type AddressListFlags = ListFlags & { state?: AddressStatus['state'] };

export function addBudgetCommands(program: Command, context: CommandContext): void {
  program.commandsGroup('Failed logins over all names:');
  listingCommand(program, 'address-locks', 'list the addresses that have failures or a lock under perAddress')
    .addOption(new Option('--state <state>', 'only those in this state').choices(['open', 'locked']))
    .action((options: AddressListFlags) => listAddresses(context, options));

  changeCommand(program, 'unlock-address <ip>', "lift an address's lock, and clear its failures").action(
    async (ip: string, options: ChangeFlags) => {
      await printResult(context, await unlockAddress(await context.open('lockout'), ip, changeOf(options)));
    },
  );

  program
    .command('site')
    .description("show whether a spray has spent the site's budget, perSite")
    .action(async () => {
      const report = await siteBudget(await context.open('lockout'));
      const headline = report.state === 'spent' ? 'The site is under a spray.' : "The site's budget is not spent.";
      await context.terminal.result(report, [headline, report.message]);
    });

  changeCommand(program, 'unlock-site', "refill the site's budget").action(async (options: ChangeFlags) => {
    await printResult(context, await unlockSite(await context.open('lockout'), changeOf(options)));
  });

  program
    .command('passwords')
    .description('show how many common passwords are sprayed, under perPassword')
    .action(async () => {
      // The command has no pages, so it cannot tell whether the application offers links.
      const { offersLinks: _, ...report } = await passwordBudget(await context.open('lockout'));
      await context.terminal.result(report, [report.message]);
    });

  changeCommand(program, 'unlock-passwords', 'give every common password a whole budget').action(
    async (options: ChangeFlags) => {
      await printResult(context, await unlockPasswords(await context.open('lockout'), changeOf(options)));
    },
  );
}

async function listAddresses(context: CommandContext, options: AddressListFlags): Promise<void> {
  const services = await context.open('lockout');
  await printListing(context, options, {
    read: (paging) => addressLocks(services, { state: options.state, search: options.search, ...paging }),
    head: ['ADDRESS', 'STATE', 'FAILURES', 'UNTIL'],
    row: ({ address, state, failures, until }) => [address, state, `${failures}`, until ? timeInWords(until) : '-'],
  });
}

import { type Command, Option } from 'commander';
import type { Status } from '../../../lockout/types.js';
import { type AccountDetails, accountDetails } from '../../operations/account-details.js';
import * as operations from '../../operations/accounts.js';
import * as listings from '../../operations/listings.js';
import { causeInWords, formatNumber, nameInWords, pauseInWords, timeInWords } from '../../operations/text.js';
import { banCommand, type ChangeFlags, changeCommand, changeOf, printResult } from '../change.js';
import type { CommandContext } from '../context.js';
import { commandError } from '../errors.js';
import { type ListFlags, listingCommand, printListing } from '../listing.js';
import { columns } from '../terminal.js';

type AccountListFlags = ListFlags & { state?: Status['state']; exists?: true; allowlist?: true };

export function addAccountCommands(program: Command, context: CommandContext): void {
  program.commandsGroup('Accounts:');
  program
    .command('status <name>')
    .description('show whether a name is shut out, why, and its recent failures')
    .action(async (name: string) => {
      const report = await accountDetails(await context.open('accounts'), name);
      await context.terminal.result(report, reportInWords(report));
    });

  listingCommand(program, 'list', 'list the names that have failures, a lock or a ban')
    .addOption(new Option('--state <state>', 'only those in this state').choices(['open', 'locked', 'disabled']))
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
    const read = listings.allowlist.bind(undefined, services);
    return printListing(context, options, { read, head: ['NAME'], row: (name) => [nameInWords(name)] });
  }
  return printListing(context, options, {
    read: (paging) => listings.accounts(services, { state, search, exists, ...paging }),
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
  if (idle.length > 0 && unknown.length === 0 && !services.lockoutInternals.link.shared) {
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
  if (!services.lockoutInternals.link.shared && (await services.lockout.status(name)).state === 'disabled') {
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

function reportInWords(report: AccountDetails): string[] {
  const failures = report.recentFailures.map(({ at, address, scope, trustedDevice }) => [
    `  ${timeInWords(at)}`,
    address ?? 'unknown address',
    scope ?? (trustedDevice ? 'trusted device' : ''),
  ]);
  return [
    `${nameInWords(report.username)}: ${stateInWords(report)}`,
    ...report.scopes.map(({ scope, status }) => `Scope ${scope}: ${stateInWords(status)}`),
    ...[report, ...report.scopes.map(({ status }) => status)].flatMap(({ paused }) =>
      paused ? pauseInWords(paused) : [],
    ),
    report.exists === false && 'No account has this name.',
    report.privileged && 'Privileged.',
    report.allowlisted && 'On the allowlist.',
    failures.length > 0 && 'Recent failures:',
    ...columns(failures),
  ].filter((line) => line !== false);
}

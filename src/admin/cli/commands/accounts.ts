import { type Command, Option } from 'commander';
import type { Status } from '../../../lockout/types.js';
import * as operations from '../../operations/accounts.js';
import { causeInWords, nameInWords, timeInWords } from '../../operations/text.js';
import { banCommand, type ChangeOptions, changeCommand, printOutcome } from '../change.js';
import { failure } from '../failure.js';
import { type ListOptions, listingCommand, printListing } from '../listing.js';
import { actorOf, type Session } from '../session.js';
import { columns } from '../terminal.js';

export function addAccountCommands(program: Command, session: Session): void {
  program.commandsGroup('Accounts:');
  program
    .command('status <name>')
    .description('show whether a name is shut out, why, and its recent failures')
    .action(async (name: string) => {
      const report = await operations.account(await session.open('accounts'), name);
      await session.terminal.result(report, reportInWords(report));
    });

  listingCommand(program, 'list', 'list the names that have failures, a lock or a ban')
    .addOption(new Option('--state <state>', 'only those in this state').choices(['open', 'locked', 'disabled']))
    .addOption(new Option('--allowlist', 'list the allowlist instead').conflicts(['state', 'search']))
    .action((options) => list(session, options));

  changeCommand(program, 'unlock <name...>', 'lift every lock and ban, clear the failures, and re-enable').action(
    (names: string[], options: ChangeOptions) => unlock(session, names, options),
  );

  banCommand(program, 'disable <name>', 'ban an account').action(async (name: string, options: ChangeOptions) => {
    // A ban with an end lives in the store alone.
    const site = await session.open(options.for ? 'lockout' : 'accounts');
    await printOutcome(session, await operations.disable(site, actorOf(options), name, options));
  });

  for (const [usage, description, change] of [
    ['allow <name>', 'put an account on the allowlist', operations.allow],
    ['disallow <name>', 'take an account off the allowlist', operations.disallow],
    ['forget-devices <name>', "end the trust in an account's devices", operations.forgetDevices],
  ] as const) {
    changeCommand(program, usage, description).action(async (name: string, options: ChangeOptions) => {
      await printOutcome(session, await change(await session.open('lockout'), actorOf(options), name, options));
    });
  }
}

async function list(session: Session, options: ListOptions & { state?: Status['state']; allowlist?: boolean }) {
  const { state, search, allowlist } = options;
  const site = await session.open(allowlist ? 'lockout' : 'accounts');
  if (allowlist) {
    const read = operations.allowlist.bind(undefined, site);
    return printListing(session, options, { read, head: ['NAME'], row: (name) => [nameInWords(name)] });
  }
  return printListing(session, options, {
    read: (paging) => operations.accounts(site, { state, search, ...paging }),
    head: ['NAME', 'STATE', 'CAUSE', 'FAILURES', 'UNTIL'],
    row: (one) => [
      nameInWords(one.username),
      one.state,
      one.cause ?? '-',
      `${one.failures}`,
      one.until ? timeInWords(one.until) : '-',
    ],
  });
}

async function unlock(session: Session, names: string[], options: ChangeOptions): Promise<void> {
  const site = await session.open('accounts');
  const outcome = await operations.unlock(site, actorOf(options), names, options);
  const idle = outcome.items.filter(({ changed }) => !changed);
  const unknown = idle.filter(({ exists }) => exists === false).map(({ username }) => nameInWords(username));
  if (idle.length > 0 && unknown.length === 0 && !site.engine.context.link.shared) {
    throw failure('MEMORY_STORE', 'A name that is not disabled may yet be locked in the application. Use its console.');
  }
  if (unknown.length < names.length) await printOutcome(session, outcome);
  if (unknown.length > 0) throw failure('UNKNOWN_ACCOUNT', `There is no account named ${unknown.join(' or ')}.`);
}

function stateInWords(status: Status): string {
  const state = `${status.state}${status.state === 'open' ? ',' : ''} ${causeInWords(status)}`;
  return status.until ? `${state}, until ${timeInWords(status.until)}` : state;
}

function reportInWords(report: operations.AccountReport): string[] {
  const failures = report.recentFailures.map(({ at, address, scope, trustedDevice }) => [
    `  ${timeInWords(at)}`,
    address ?? 'unknown address',
    scope ?? (trustedDevice ? 'trusted device' : ''),
  ]);
  return [
    `${nameInWords(report.username)}: ${stateInWords(report)}`,
    ...report.scopes.map(({ scope, status }) => `Scope ${scope}: ${stateInWords(status)}`),
    report.exists === false && 'No account has this name.',
    report.privileged && 'Privileged.',
    report.allowlisted && 'On the allowlist.',
    failures.length > 0 && 'Recent failures:',
    ...columns(failures),
  ].filter((line) => line !== false);
}

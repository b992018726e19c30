import type { Command } from 'commander';
import { attackRows, type Explanation, explain } from '../operations/explain.js';
import { audit, prune } from '../operations/reports.js';
import { counted, nameInWords, timeInWords } from '../operations/text.js';
import { type OriginFlags, originListingCommand, originOf, printListing } from './command-kinds.js';
import type { CommandContext } from './context.js';

export function addMaintenanceCommands(program: Command, context: CommandContext): void {
  program.commandsGroup('Upkeep:');
  originListingCommand(program, 'audit', 'show who changed what, when and why, newest first')
    .option('--account <name>', 'only the entries about this account')
    .action(async (options: OriginFlags & { account?: string }) => {
      const services = await context.open('either');
      await printListing(context, options, {
        read: (paging) =>
          audit(services, {
            account: options.account,
            search: options.search,
            automatic: originOf(options),
            ...paging,
          }),
        head: ['WHEN', 'ACTION', 'TARGET', 'UNTIL', 'BY', 'REASON'],
        row: ({ at, action, target, until, by, reason = '', automatic }) => [
          timeInWords(at),
          action,
          nameInWords(target),
          until ? timeInWords(until) : '-',
          by ?? (automatic ? '(policy)' : '(application)'),
          reason,
        ],
      });
    });

  program
    .command('prune')
    .description('delete expired records from the store')
    .action(async () => {
      const deleted = await prune(await context.open('either'), (count) => context.progress(`Deleted ${count}`));
      await context.terminal.result({ deleted }, [`Deleted ${counted(deleted, 'expired record')}.`]);
    });
}

export function addExplainCommand(program: Command, context: CommandContext): void {
  program
    .command('explain')
    .description('put the policy in words, with the most guesses that an attacker gets')
    .action(async () => {
      const explanation = explain((await context.open('nothing')).lockoutAdmin.settings);
      await context.terminal.result(explanation, explanationInWords(explanation));
    });
}

function explanationInWords(explanation: Explanation): string[] {
  const { summary, site, sprayer, nist, policy, notes } = explanation;
  const row = (label: string, ...figures: (string | number)[]): string =>
    `  ${label.padEnd(50)}${figures.map((figure) => ` ${figure.toLocaleString('en-US').padStart(11)}`).join('')}`;
  return [
    summary,
    site.message,
    sprayer.message,
    nist.message,
    '',
    ...policy,
    '',
    "Guesses at one account, from other addresses than its owner's:",
    row('', 'in a day', 'in a year'),
    ...attackRows(explanation).map(({ label, day, year }) => row(label, day, year)),
    '',
    ...notes.map((note) => `- ${note}`),
  ];
}

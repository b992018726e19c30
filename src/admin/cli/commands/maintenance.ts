import type { Command } from 'commander';
import { audit, prune } from '../../operations/maintenance.js';
import { counted, nameInWords, timeInWords } from '../../operations/text.js';
import type { CommandContext } from '../context.js';
import { type OriginFlags, originListingCommand, originOf, printListing } from '../listing.js';

export function addMaintenanceCommands(program: Command, context: CommandContext): void {
  program.commandsGroup('Upkeep:');
  originListingCommand(program, 'audit', 'show who changed what, when and why, newest first').action(
    async (options: OriginFlags) => {
      const services = await context.open('either');
      await printListing(context, options, {
        read: (paging) => audit(services, { search: options.search, automatic: originOf(options), ...paging }),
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
    },
  );

  program
    .command('prune')
    .description('delete expired records from the store')
    .action(async () => {
      const deleted = await prune(await context.open('either'), (count) => context.progress(`Deleted ${count}`));
      await context.terminal.result({ deleted }, [`Deleted ${counted(deleted, 'expired record')}.`]);
    });
}

import type { Command } from 'commander';
import { ATTACKS, type Explanation, explain } from '../../operations/explain.js';
import { audit, prune } from '../../operations/records.js';
import { counted, nameInWords, timeInWords } from '../../operations/text.js';
import { type OriginOptions, originListingCommand, originOf, printListing } from '../listing.js';
import type { Session } from '../session.js';

export function addUpkeepCommands(program: Command, session: Session): void {
  program.commandsGroup('Upkeep:');
  originListingCommand(program, 'audit', 'show who changed what, when and why, newest first').action(
    async (options: OriginOptions) => {
      const site = await session.open('either');
      await printListing(session, options, {
        read: (paging) => audit(site, { search: options.search, automatic: originOf(options), ...paging }),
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
      const deleted = await prune(await session.open('either'), (count) => session.progress(`Deleted ${count}`));
      await session.terminal.result({ deleted }, [`Deleted ${counted(deleted, 'expired record')}.`]);
    });

  program
    .command('explain')
    .description('put the policy in words, with the most guesses that an attacker gets')
    .action(async () => {
      const explanation = explain((await session.open('nothing')).engine.settings);
      await session.terminal.result(explanation, explanationInWords(explanation));
    });
}

function explanationInWords({ policy, guesses, notes }: Explanation): string[] {
  const row = (label: string, ...figures: (string | number)[]): string =>
    `  ${label.padEnd(50)}${figures.map((figure) => ` ${figure.toLocaleString('en-US').padStart(11)}`).join('')}`;
  return [
    ...policy,
    '',
    "Guesses at one account, from other addresses than its owner's:",
    row('', 'in a day', 'in a year'),
    ...Object.entries(guesses).map(([attack, { day, year }]) =>
      row(ATTACKS[attack as keyof typeof ATTACKS], day, year),
    ),
    '',
    ...notes.map((note) => `- ${note}`),
  ];
}

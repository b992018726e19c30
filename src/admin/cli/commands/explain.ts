import type { Command } from 'commander';
import { attackRows, type Explanation, explain } from '../../operations/explain.js';
import type { CommandContext } from '../context.js';

export function addExplainCommand(program: Command, context: CommandContext): void {
  program
    .command('explain')
    .description('put the policy in words, with the most guesses that an attacker gets')
    .action(async () => {
      const explanation = explain((await context.open('nothing')).lockoutInternals.settings);
      await context.terminal.result(explanation, explanationInWords(explanation));
    });
}

function explanationInWords(explanation: Explanation): string[] {
  const { summary, site, nist, policy, notes } = explanation;
  const row = (label: string, ...figures: (string | number)[]): string =>
    `  ${label.padEnd(50)}${figures.map((figure) => ` ${figure.toLocaleString('en-US').padStart(11)}`).join('')}`;
  return [
    summary,
    site.message,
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

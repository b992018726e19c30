import { statSync } from 'node:fs';
import { join } from 'node:path';
import { Argument, type Command } from 'commander';
import type { ExportFormat } from '../../../firewall/types.js';
import { ban, bans, EXPORT_FILES, unban } from '../../operations/bans.js';
import { timeInWords } from '../../operations/text.js';
import { banCommand, type ChangeFlags, changeCommand, changeOf, printResult } from '../change.js';
import type { CommandContext } from '../context.js';
import { commandError, reasonOf } from '../errors.js';
import { type OriginFlags, originListingCommand, originOf, printListing } from '../listing.js';
import { writeAtomically } from '../write-file.js';
import { addListCommands } from './lists.js';

export function addBanCommands(program: Command, context: CommandContext): void {
  program.commandsGroup('Addresses:');
  banCommand(program, 'ban <ip>', 'ban an address, a CIDR block or first-last').action(
    async (target: string, options: ChangeFlags) => {
      await printResult(context, await ban(await context.open('firewall'), target, changeOf(options)));
    },
  );

  changeCommand(program, 'unban <ip>', 'lift the ban on an address or range, and clear its counts')
    .option('--inside', 'also lift the bans within the range')
    .action(async (target: string, options: ChangeFlags & { inside?: boolean }) => {
      const result = await unban(await context.open('firewall'), target, changeOf(options), options.inside);
      await printResult(context, result);
      if (!result.stillBanned) return;
      const { target: wider, list } = result.stillBanned;
      throw commandError(
        'STILL_BANNED',
        `To let it in, ${list ? 'add it to "allow" in the rules' : `unban ${wider}`}.`,
      );
    });

  originListingCommand(program, 'bans', 'list the bans in force').action(async (options: OriginFlags) => {
    const services = await context.open('firewall');
    await printListing(context, options, {
      read: (paging) => bans(services, { search: options.search, automatic: originOf(options), ...paging }),
      head: ['ADDRESS', 'UNTIL', 'BY', 'REASON'],
      row: ({ target, until, rule, list, by = '-', reason = '' }) => [
        target,
        until ? timeInWords(until) : 'forever',
        rule ? `rule ${rule}` : list ? `list ${list}` : by,
        reason,
      ],
    });
  });

  addListCommands(program, context);

  program
    .command('export')
    .description('give the bans as a list, or as a script for the system firewall')
    .addArgument(new Argument('<format>', 'what to give').choices(Object.keys(EXPORT_FILES)))
    .option('-o, --output <path>', 'replace this file atomically, or write into this folder, and print nothing')
    .action((format: ExportFormat, { output }: { output?: string }) => exportTo(context, format, output));
}

async function exportTo(context: CommandContext, format: ExportFormat, output: string | undefined): Promise<void> {
  const { terminal } = context;
  const services = await context.open('firewall');
  const text = await context.withProgress('Reading the bans', services.firewall.export(format));
  if (output === undefined) return terminal.json ? terminal.result({ format, text }, []) : terminal.raw(text);
  let file = output;
  try {
    if (statSync(output, { throwIfNoEntry: false })?.isDirectory()) file = join(output, EXPORT_FILES[format]);
    writeAtomically(file, text);
  } catch (error) {
    throw commandError('BAD_FILE', `Cannot write ${file}, so it is as it was. ${reasonOf(error)}`);
  }
  await terminal.result({ format, file }, []);
}

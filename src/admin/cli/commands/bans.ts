import { createReadStream, statSync } from 'node:fs';
import { join } from 'node:path';
import { Argument, type Command } from 'commander';
import type { ExportFormat } from '../../../firewall/types.js';
import { ban, bans, EXPORT_FILES, importBans, unban } from '../../operations/bans.js';
import { timeInWords } from '../../operations/text.js';
import { banCommand, type ChangeFlags, changeCommand, changeOf, printResult } from '../change.js';
import type { CommandContext } from '../context.js';
import { commandError, describeError, reasonOf } from '../errors.js';
import { type OriginFlags, originListingCommand, originOf, printListing } from '../listing.js';
import { writeAtomically } from '../write-file.js';

/** The firewall refuses a longer list, so reading on would only use up memory. */
const LONGEST_LIST = 100 * 1024 * 1024;

export function addBanCommands(program: Command, context: CommandContext): void {
  program.commandsGroup('Addresses:');
  banCommand(program, 'ban <ip>', 'ban an address, a CIDR block or first-last').action(
    async (target: string, options: ChangeFlags) => {
      await printResult(context, await ban(await context.open('firewall'), target, changeOf(options)));
    },
  );

  changeCommand(program, 'unban <ip>', 'lift the ban on an address or range, and clear its counts').action(
    async (target: string, options: ChangeFlags) => {
      const result = await unban(await context.open('firewall'), target, changeOf(options));
      await printResult(context, result);
      if (result.stillBanned) throw commandError('STILL_BANNED', `To let it in, unban ${result.stillBanned.target}.`);
    },
  );

  originListingCommand(program, 'bans', 'list the bans in force').action(async (options: OriginFlags) => {
    const services = await context.open('firewall');
    await printListing(context, options, {
      read: (paging) => bans(services, { search: options.search, automatic: originOf(options), ...paging }),
      head: ['ADDRESS', 'UNTIL', 'BY', 'REASON'],
      row: ({ target, until, rule, by = '-', reason = '' }) => [
        target,
        until ? timeInWords(until) : 'forever',
        rule ? `rule ${rule}` : by,
        reason,
      ],
    });
  });

  banCommand(program, 'import <file>', 'ban each address or range of a list; "-" is standard input').action(
    (file: string, options: ChangeFlags) => importFile(context, file, options),
  );

  program
    .command('export')
    .description('give the bans as a list, or as a script for the system firewall')
    .addArgument(new Argument('<format>', 'what to give').choices(Object.keys(EXPORT_FILES)))
    .option('-o, --output <path>', 'replace this file atomically, or write into this folder, and print nothing')
    .action((format: ExportFormat, { output }: { output?: string }) => exportTo(context, format, output));
}

async function importFile(context: CommandContext, file: string, options: ChangeFlags): Promise<void> {
  const list = await readList(file).catch((error) => {
    throw commandError('BAD_FILE', `Cannot read ${file}. ${reasonOf(error)}`);
  });
  const services = await context.open('firewall');
  const progress = (done: number, total: number): void => context.progress(`Banned ${done} of ${total}`);
  const result = await importBans(services, list, changeOf(options), progress).catch((error) => {
    throw describeError(error).code === 'BAD_INPUT' ? commandError('BAD_FILE', `${file}: ${reasonOf(error)}`) : error;
  });
  await printResult(context, result);
}

async function readList(file: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of file === '-' ? process.stdin : createReadStream(file)) {
    chunks.push(chunk);
    size += chunk.length;
    if (size > LONGEST_LIST) break;
  }
  return Buffer.concat(chunks);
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

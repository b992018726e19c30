import { createReadStream, statSync } from 'node:fs';
import { join } from 'node:path';
import { Argument, type Command } from 'commander';
import { badInput } from '../../errors.js';
import type { ExportFormat } from '../../firewall/types.js';
import {
  ban,
  bans,
  EXPORT_FILES,
  type ImportFlags,
  importList,
  namedLists,
  removeList,
  unban,
} from '../operations/bans.js';
import { formatNumber, reasonOf, timeInWords } from '../operations/text.js';
import {
  banCommand,
  type ChangeFlags,
  changeCommand,
  changeOf,
  type OriginFlags,
  originListingCommand,
  originOf,
  printListing,
  printResult,
  withFlags,
} from './command-kinds.js';
import type { CommandContext } from './context.js';
import { commandError, describeError } from './terminal.js';
import { writeAtomically } from './write-file.js';

export function addBanCommands(program: Command, context: CommandContext): void {
  program.commandsGroup('Addresses:');
  banCommand(program, 'ban <ip>', 'ban an address, a CIDR block or first-last').action(
    async (target: string, options: ChangeFlags) => {
      if (target.includes('@')) throw badInput('"ban" is for addresses. To ban an account, use "disable".');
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
      none: 'No ban by hand or by a rule was found.',
      head: ['ADDRESS', 'UNTIL', 'BY', 'REASON'],
      row: ({ target, until, rule, list, by = '-', reason = '' }) => [
        target,
        until ? timeInWords(until) : 'forever',
        rule ? `rule ${rule}` : list ? `list ${list}` : by,
        reason,
      ],
    });
    const lists = options.search ? [] : await services.firewall.lists();
    if (lists.length === 0) return;
    const names = lists.map(({ name, size }) => `${name} (${formatNumber(size)})`).join(', ');
    context.terminal.note(`Also banned: the entries of ${names}. To see those in a range, give it to --search.`);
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

/** The firewall refuses a longer list, so reading on would only use up memory. */
const LONGEST_LIST = 100 * 1024 * 1024;

function addListCommands(program: Command, context: CommandContext): void {
  banCommand(program, 'import <file>', 'ban each address or range of a list; "-" is standard input')
    .option('--name <name>', 'replace the named list, rather than make manual bans')
    .option('--column <name>', 'the column that holds the addresses, by its name or number, where several do')
    .option('--force', 'with --name: keep private addresses in the list, and accept an empty one')
    .option('--dry-run', 'say what would change, and change nothing')
    .action((file: string, options: ChangeFlags & ImportFlags) => importFile(context, file, options));

  program
    .command('lists')
    .description('show the named lists')
    .action(async () => {
      const services = await context.open('firewall');
      await printListing(
        context,
        { limit: Infinity },
        {
          read: () => namedLists(services),
          head: ['NAME', 'ENTRIES', 'IMPORTED', 'UNTIL', 'BY', 'REASON'],
          row: ({ name, size, since, until, by = '-', reason = '' }) => [
            name,
            formatNumber(size),
            timeInWords(since),
            until ? timeInWords(until) : 'forever',
            by,
            reason,
          ],
        },
      );
    });

  changeCommand(program, 'remove-list <name>', 'remove a named list').action(
    async (name: string, options: ChangeFlags) => {
      const result = await removeList(await context.open('firewall'), name, changeOf(options));
      if (!result.changed) throw commandError('NO_SUCH_LIST', result.message);
      await printResult(context, result);
    },
  );
}

async function importFile(context: CommandContext, file: string, options: ChangeFlags & ImportFlags): Promise<void> {
  const list = await readList(file).catch((error) => {
    throw commandError('BAD_FILE', `Cannot read ${file}. ${reasonOf(error)}`);
  });
  const services = await context.open('firewall');
  const progress = (done: number, total: number): void => context.progress(`Banned ${done} of ${total}`);
  const result = await importList(services, list, options, changeOf(options), progress).catch((error) => {
    throw describeError(error).code === 'BAD_INPUT'
      ? commandError('BAD_FILE', `${file}: ${withFlags(reasonOf(error))}`)
      : error;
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

import { createReadStream } from 'node:fs';
import type { Command } from 'commander';
import { type ImportFlags, importList, namedLists, removeList } from '../../operations/lists.js';
import { formatNumber, timeInWords } from '../../operations/text.js';
import { banCommand, type ChangeFlags, changeCommand, changeOf, printResult } from '../change.js';
import type { CommandContext } from '../context.js';
import { commandError, describeError, reasonOf } from '../errors.js';
import { printListing } from '../listing.js';

/** The firewall refuses a longer list, so reading on would only use up memory. */
const LONGEST_LIST = 100 * 1024 * 1024;

export function addListCommands(program: Command, context: CommandContext): void {
  banCommand(program, 'import <file>', 'ban each address or range of a list; "-" is standard input')
    .option('--name <name>', 'replace the named list, rather than make manual bans')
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

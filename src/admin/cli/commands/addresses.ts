import { createReadStream, statSync } from 'node:fs';
import { join } from 'node:path';
import { Argument, type Command } from 'commander';
import type { ExportFormat } from '../../../firewall/types.js';
import { ban, bans, EXPORT_FILES, importBans, unban } from '../../operations/addresses.js';
import { timeInWords } from '../../operations/text.js';
import { banCommand, type ChangeOptions, changeCommand, printOutcome } from '../change.js';
import { failure, failureOf, reasonOf } from '../failure.js';
import { type OriginOptions, originListingCommand, originOf, printListing } from '../listing.js';
import { actorOf, type Session } from '../session.js';
import { writeAtomically } from '../write-file.js';

/** The firewall refuses a longer list, so reading on would only use up memory. */
const LONGEST_LIST = 100 * 1024 * 1024;

export function addAddressCommands(program: Command, session: Session): void {
  program.commandsGroup('Addresses:');
  banCommand(program, 'ban <ip>', 'ban an address, a CIDR block or first-last').action(
    async (target: string, options: ChangeOptions) => {
      await printOutcome(session, await ban(await session.open('firewall'), actorOf(options), target, options));
    },
  );

  changeCommand(program, 'unban <ip>', 'lift the ban on an address or range, and clear its counts').action(
    async (target: string, options: ChangeOptions) => {
      const outcome = await unban(await session.open('firewall'), actorOf(options), target, options);
      await printOutcome(session, outcome);
      if (outcome.stillBanned) throw failure('STILL_BANNED', `To let it in, unban ${outcome.stillBanned.target}.`);
    },
  );

  originListingCommand(program, 'bans', 'list the bans in force').action(async (options: OriginOptions) => {
    const site = await session.open('firewall');
    await printListing(session, options, {
      read: (paging) => bans(site, { search: options.search, automatic: originOf(options), ...paging }),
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
    (file: string, options: ChangeOptions) => importFile(session, file, options),
  );

  program
    .command('export')
    .description('give the bans as a list, or as a script for the system firewall')
    .addArgument(new Argument('<format>', 'what to give').choices(Object.keys(EXPORT_FILES)))
    .option('-o, --output <path>', 'replace this file atomically, or write into this folder, and print nothing')
    .action((format: ExportFormat, { output }: { output?: string }) => exportTo(session, format, output));
}

async function importFile(session: Session, file: string, options: ChangeOptions): Promise<void> {
  const list = await readList(file).catch((error) => {
    throw failure('BAD_FILE', `Cannot read ${file}. ${reasonOf(error)}`);
  });
  const site = await session.open('firewall');
  const progress = (done: number, total: number): void => session.progress(`Banned ${done} of ${total}`);
  const outcome = await importBans(site, actorOf(options), list, options, progress).catch((error) => {
    throw failureOf(error).code === 'BAD_INPUT' ? failure('BAD_FILE', `${file}: ${reasonOf(error)}`) : error;
  });
  await printOutcome(session, outcome);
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

async function exportTo(session: Session, format: ExportFormat, output: string | undefined): Promise<void> {
  const { terminal } = session;
  const site = await session.open('firewall');
  const text = await session.while('Reading the bans', site.firewall.export(format));
  if (output === undefined) return terminal.json ? terminal.result({ format, text }, []) : terminal.raw(text);
  let file = output;
  try {
    if (statSync(output, { throwIfNoEntry: false })?.isDirectory()) file = join(output, EXPORT_FILES[format]);
    writeAtomically(file, text);
  } catch (error) {
    throw failure('BAD_FILE', `Cannot write ${file}, so it is as it was. ${reasonOf(error)}`);
  }
  await terminal.result({ format, file }, []);
}

import { userInfo } from 'node:os';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { visibleJson } from '../../http/reply.js';
import { parseDuration } from '../../options/duration.js';
import type { Page, Paging } from '../../options/paging.js';
import type { Change, ChangeResult } from '../operations/services.js';
import { counted, reword } from '../operations/text.js';
import type { CommandContext } from './context.js';
import { columns } from './terminal.js';

export type ChangeFlags = Partial<Pick<Change, 'by' | 'reason' | 'for'>>;

export function changeCommand(program: Command, usage: string, description: string): Command {
  return program
    .command(usage)
    .description(description)
    .option('-r, --reason <text>', 'why, for the audit log')
    .option('--by <name>', "who, for the audit log (default: the operating system's user)");
}

export function banCommand(program: Command, usage: string, description: string): Command {
  const help = 'how long, such as 30m, 12h or 7d (default: forever)';
  return changeCommand(program, usage, description).option('--for <duration>', help, checkDuration);
}

/** With the command's flags in place of the API's options. */
export function withFlags(message: string): string {
  return reword(message, { column: '--column', force: '--force', inside: '--inside' });
}

export function printResult({ terminal }: CommandContext, result: ChangeResult): Promise<void> {
  return terminal.result(result, [withFlags(result.message)]);
}

/** By the operating system's user, unless `--by` is given. */
export function changeOf(flags: ChangeFlags): Change {
  const { SUDO_USER } = process.env;
  const user = systemUser();
  return { ...flags, by: flags.by || (SUDO_USER && SUDO_USER !== user ? `${user} (sudo by ${SUDO_USER})` : user) };
}

function systemUser(): string {
  try {
    return userInfo().username;
  } catch {
    // A container may run under an id that has no entry in /etc/passwd.
    return `uid ${process.getuid?.()}`;
  }
}

function checkDuration(text: string): string {
  try {
    parseDuration('--for', text, { forever: true });
    return text;
  } catch {
    throw new InvalidArgumentError('Give a number and a unit, such as 30s, 5m, 12h or 7d, or "forever".');
  }
}

export type ListFlags = { search?: string; limit: number; all?: boolean; cursor?: string };
export type OriginFlags = ListFlags & { manual?: boolean; automatic?: boolean };

interface Listing<T> {
  read(paging: Paging): Promise<Page<T>>;
  /** What to say of an empty listing. */
  none?: string;
  head: string[];
  row(item: T): string[];
}

export function listingCommand(program: Command, name: string, description: string): Command {
  return program
    .command(name)
    .description(description)
    .option('-s, --search <text>', 'only those that hold this text')
    .option('-n, --limit <count>', 'how many to show', parseCount, 50)
    .addOption(new Option('-a, --all', 'show every one').conflicts('limit'))
    .option('--cursor <cursor>', 'go on where an earlier listing stopped');
}

/** For things that a person or the policy may have made. */
export function originListingCommand(program: Command, name: string, description: string): Command {
  return listingCommand(program, name, description)
    .option('--manual', 'only those made by a person or the application')
    .addOption(new Option('--automatic', 'only those made by the policy or a rule').conflicts('manual'));
}

export function originOf({ manual, automatic }: OriginFlags): boolean | undefined {
  return manual ? false : automatic;
}

/** Prints page by page, so that no listing is ever held whole. */
export async function printListing<T>(context: CommandContext, options: ListFlags, listing: Listing<T>): Promise<void> {
  const { terminal } = context;
  const wanted = options.all ? Infinity : options.limit;
  const widths: number[] = [];
  let { cursor } = options;
  let count = 0;
  do {
    const { items, next } = await listing.read({ cursor, limit: Math.min(1000, wanted - count) });
    if (items.length === 0) context.progress(`Searching: ${count} found`);
    else if (terminal.json) await terminal.raw((count === 0 ? '{"items":[' : ',') + items.map(visibleJson).join(','));
    else await terminal.lines(columns([...(count === 0 ? [listing.head] : []), ...items.map(listing.row)], widths));
    count += items.length;
    cursor = next;
  } while (cursor !== undefined && count < wanted);

  if (terminal.json) {
    await terminal.raw(`${count === 0 ? '{"items":[' : ''}]${cursor ? `,"next":${visibleJson(cursor)}` : ''}}\n`);
  } else if (cursor)
    terminal.note(`Stopped after ${counted(count, 'row')}. For more, add --all, or --cursor ${cursor}`);
  else if (count === 0) terminal.note(listing.none ?? 'There are none.');
}

function parseCount(text: string): number {
  if (/^[1-9]\d{0,14}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number of 1 or more.');
}

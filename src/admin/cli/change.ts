import { userInfo } from 'node:os';
import { type Command, InvalidArgumentError } from 'commander';
import { parseDuration } from '../../options/duration.js';
import type { Change, ChangeResult } from '../operations/change.js';
import type { CommandContext } from './context.js';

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

export function printResult({ terminal }: CommandContext, result: ChangeResult): Promise<void> {
  return terminal.result(result, [result.message]);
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

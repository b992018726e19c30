import { type Command, InvalidArgumentError } from 'commander';
import { parseDuration } from '../../options/duration.js';
import type { Outcome, Terms } from '../operations/accounts.js';
import type { Session } from './session.js';

export type ChangeOptions = Terms & { by?: string };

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

export function printOutcome({ terminal }: Session, outcome: Outcome): Promise<void> {
  return terminal.result(outcome, [outcome.message]);
}

function checkDuration(text: string): string {
  try {
    parseDuration('--for', text, { forever: true });
    return text;
  } catch {
    throw new InvalidArgumentError('Give a number and a unit, such as 30s, 5m, 12h or 7d, or "forever".');
  }
}

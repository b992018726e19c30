#!/usr/bin/env node
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command, CommanderError } from 'commander';
import { visibleJson } from '../../http/reply.js';
import { visible } from '../operations/text.js';
import { addAccountCommands, addBudgetCommands } from './accounts.js';
import { addBanCommands } from './bans.js';
import { addCheckCommand } from './check.js';
import { CommandContext } from './context.js';
import { addDoctorCommand } from './doctor.js';
import { addExplainCommand, addMaintenanceCommands } from './reports.js';
import { describeError, EXIT, Terminal } from './terminal.js';

const EPILOGUE = `
Examples:
  passport-lockout doctor --account alice
  passport-lockout status alice
  passport-lockout unlock alice --reason "Rang the help desk"
  passport-lockout ban 192.0.2.0/24 --for 1d
  passport-lockout export nftables --output banned.nft

Exit codes: 0 done, 1 failed, 2 bad arguments, 3 the store cannot be reached.`;

const MAY_LACK_ENV = ['BAD_CONFIG', 'CONFIG_TIMEOUT', 'STORE_UNAVAILABLE'];

/** Gives the exit code. */
async function run(args: readonly string[], terminal: Terminal): Promise<number> {
  let help = '';
  const program = describe(new Command()).configureOutput({
    writeOut(text) {
      help += text;
    },
    outputError: (text, write) => write(text.split('\n').map(visible).join('\n')),
  });
  program.on('option:json', () => {
    terminal.json = true;
  });
  const context = new CommandContext(terminal, program.opts());
  for (const add of [
    addAccountCommands,
    addBudgetCommands,
    addBanCommands,
    addCheckCommand,
    addMaintenanceCommands,
    addExplainCommand,
    addDoctorCommand,
  ])
    add(program, context);

  const command = program.parseAsync(args, { from: 'user' }).catch((error) => {
    if (error instanceof CommanderError && error.exitCode === 0) return terminal.raw(help);
    throw error;
  });
  // Such as the "error" event of one of the config's clients.
  const crash = new Promise((_, reject) => process.on('uncaughtException', reject));
  const code = await Promise.race([command, crash]).then(
    () => EXIT.done,
    (error) => report(error, context),
  );
  await context.close();
  if (code === EXIT.done && context.storeError) {
    terminal.note(`Warning: a database call failed, so the audit log may lack an entry: ${context.storeError}`);
  }
  return code;
}

function describe(program: Command): Command {
  const { version } = JSON.parse(readFileSync(join(__dirname, '..', '..', '..', 'package.json'), 'utf8'));
  return program
    .name('passport-lockout')
    .description('Administers the lockout and the firewall that lockout.config.{ts,js,mjs,cjs} exports.')
    .option('-c, --config <file>', 'the config, if not the one in this folder or in src')
    .option('--env-file <file>', 'read environment variables from this file first', (file, files: string[] = []) => [
      ...files,
      file,
    ])
    .option('--json', 'print the result as JSON')
    .option('--progress', 'report progress even where standard error is not a terminal')
    .version(version)
    .configureHelp({ showGlobalOptions: true })
    .showHelpAfterError('Add --help for usage.')
    .addHelpText('after', EPILOGUE)
    .exitOverride();
}

async function report(error: unknown, { terminal, options }: CommandContext): Promise<number> {
  const { code, message, exit } =
    error instanceof CommanderError
      ? { code: 'BAD_INPUT', message: error.message, exit: EXIT.usage }
      : describeError(error);
  // The reader, such as `head`, has all that it wants.
  if (terminal.readerGone) return EXIT.done;
  const mayLackEnv = MAY_LACK_ENV.includes(code) && !options.envFile && existsSync('.env');
  const hint = mayLackEnv ? ' (If the config needs .env, add --env-file .env)' : '';
  if (!(error instanceof CommanderError)) terminal.note(`passport-lockout: ${message}${hint}`);
  if (terminal.json && !terminal.printed)
    await terminal.raw(`${visibleJson({ error: { code, message } })}\n`).catch(() => {});
  return exit;
}

const terminal = new Terminal();

// The config's clients would keep the process alive, and only their owner knows how to close them.
run(process.argv.slice(2), terminal).then(async (code) => {
  await terminal.flush();
  process.exit(code);
});

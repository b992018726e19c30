import type { Command } from 'commander';
import { examine, type Finding } from '../operations/doctor.js';
import { counted } from '../operations/text.js';
import type { CommandContext } from './context.js';
import { commandError, describeError } from './terminal.js';

const MARKS = { ok: 'ok  ', warning: 'warn', failure: 'FAIL' };

export function addDoctorCommand(program: Command, context: CommandContext): void {
  program
    .command('doctor')
    .description('check the store, the secret, the accounts and the policy, and say how to mend each mistake')
    .option('--account <name>', 'a real account, to look up by its name and its id')
    .action(async ({ account }: { account?: string }) => {
      const { terminal } = context;
      const checks: Finding[] = [];
      for await (const finding of findings(context, account)) {
        checks.push(finding);
        const { check, result, message, fix } = finding;
        if (!terminal.json) await terminal.lines([`${MARKS[result]} ${check}: ${message}${fix ? ` Fix: ${fix}` : ''}`]);
      }
      const failed = checks.filter(({ result }) => result === 'failure').length;
      if (terminal.json) await terminal.result({ ok: failed === 0, checks }, []);
      if (failed > 0) throw commandError('CHECK_FAILED', `${counted(failed, 'check')} failed.`);
    });
}

async function* findings(context: CommandContext, account: string | undefined): AsyncGenerator<Finding> {
  const services = await context.open('nothing').catch((error) => describeError(error).message);
  if (typeof services === 'string') {
    const fix = 'Mend the config or, if it needs variables from a file, add --env-file .env';
    yield { check: 'config', result: 'failure', message: services, fix };
    return;
  }
  yield { check: 'config', result: 'ok', message: 'The config loads.' };
  yield* examine(services, account);
}

import { type Command, InvalidArgumentError } from 'commander';
import { type ConfigCheck, checkConfig, type SampleRequest } from '../../firewall/rules/config/check.js';
import { counted } from '../operations/text.js';
import { findConfig } from './config.js';
import type { CommandContext } from './context.js';
import { columns, describeError } from './terminal.js';

type Options = Omit<SampleRequest, 'headers'> & { header?: Record<string, string>; userAgent?: string };

export function addCheckCommand(program: Command, context: CommandContext): void {
  program
    .command('check <file>')
    .description('validate a rule file, and say which of its rules a sample request matches')
    .optionsGroup('The sample request:')
    .option('--path <path>', 'its path and query (default: /)')
    .option('--method <method>', 'its method (default: GET)')
    .option('--ip <address>', "its client's address (default: 192.0.2.1)")
    .option('--user-agent <text>', 'its User-Agent')
    .option('-H, --header <header>', 'a header, as "Name: value"; may be repeated', addHeader)
    .option('--hostname <name>', "its client's confirmed name in reverse DNS")
    .option('--session', 'it has an established session')
    .action(async (file: string, options: Options) => {
      const sample = sampleOf(options);
      const result = await check(context, file, sample);
      await context.terminal.result(result, resultInWords(file, result, sample !== undefined));
    });
}

/** The config connects to the store, so it is loaded only for a file that may use its conditions. */
async function check(context: CommandContext, file: string, sample: SampleRequest | undefined): Promise<ConfigCheck> {
  try {
    return await checkConfig(file, sample);
  } catch (error) {
    const mayBeCustomCondition =
      /unknown key/i.test(describeError(error).message) && (context.options.config ?? findConfig());
    if (!mayBeCustomCondition) throw error;
    const services = await context
      .open('nothing')
      .catch((problem) => context.terminal.note(describeError(problem).message));
    if (!services?.has.firewall) throw error;
    return checkConfig(file, sample, services.firewallInternals.conditions);
  }
}

function sampleOf(options: Options): SampleRequest | undefined {
  if (Object.keys(options).length === 0) return undefined;
  const { header, userAgent, ...rest } = options;
  return { ...rest, headers: { ...header, ...(userAgent === undefined ? {} : { 'user-agent': userAgent }) } };
}

function addHeader(text: string, headers: Record<string, string> = {}): Record<string, string> {
  const [, name, value = ''] = /^([^\s:]+):(.*)$/s.exec(text) ?? [];
  if (name) return { ...headers, [name]: value.trim() };
  throw new InvalidArgumentError('Write it as "Name: value".');
}

function resultInWords(file: string, { allow, rules, warnings }: ConfigCheck, sampled: boolean): string[] {
  const rows = [...allow.map((entry) => ({ id: '(allow)', ...entry })), ...rules].map(
    ({ id, description, matches }) => [...(sampled ? [matches ? '  matches' : '  -'] : ['']), id, description],
  );
  const matching = rules.filter(({ matches }) => matches).map(({ id }) => id);
  const verdict = allow.some(({ matches }) => matches)
    ? 'The sample is allowed, so no rule counts it.'
    : `The sample matches ${matching.join(', ') || 'no rule'}.`;
  return [
    `${file} is valid: ${counted(rules.length, 'rule')} and ${counted(allow.length, 'allow entry', 'allow entries')}.`,
    ...columns(rows),
    ...warnings.map((warning) => `Warning: ${warning}`),
    ...(sampled ? [verdict] : []),
  ];
}

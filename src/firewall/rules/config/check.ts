import type { ServerResponse } from 'node:http';
import { parseIp } from '../../../address/ip.js';
import { badInput } from '../../../errors.js';
import { show } from '../../../options/check.js';
import { type Request, RequestFacts } from '../../request/facts.js';
import type { FirewallOptions } from '../../types.js';
import { type ConditionNode, type ConditionServices, compile, MAYBE, NO, PendingAnswer, YES } from '../conditions.js';
import { describeCondition, describeRule } from '../describe.js';
import { loadFile } from './files.js';

export interface SampleRequest {
  /** Default: 192.0.2.1. */
  ip?: string;
  /** Default: GET. */
  method?: string;
  /** With its query, if any. Default: `/`. */
  path?: string;
  headers?: Record<string, string>;
  /** Whether it has an established session. */
  session?: boolean;
  /** Its confirmed name in reverse DNS. A check asks no DNS server. */
  hostname?: string;
}

export interface ConfigCheck {
  /** `matches` is present if a sample was given. A request that an allow entry matches is counted by no rule. */
  allow: { description: string; matches?: boolean }[];
  rules: { id: string; description: string; matches?: boolean }[];
  /** What loads, but is probably a slip, each with its line. */
  warnings: string[];
}

/**
 * Loads and validates a config file by itself. Rejects with a `LockoutError` of code `BAD_CONFIG` whose message has
 * the file, the line and the cause, and with `BAD_INPUT` for a sample that cannot be read.
 */
export async function checkConfig(
  file: string,
  sample?: SampleRequest,
  conditions: FirewallOptions['conditions'] = {},
): Promise<ConfigCheck> {
  const settings = await loadFile(file, { conditions, challenges: true });
  const facts = sample && factsOf(sample, settings.ipv6Prefix);
  const names = sample?.hostname ? [sample.hostname.toLowerCase()] : [];
  const services: ConditionServices = {
    reverseDns: { of: () => ({ claimed: names, confirmed: names }) },
    warn: () => {},
  };

  const evaluate = async (node: ConditionNode, onFault: number, least: number): Promise<{ matches?: boolean }> => {
    const test = compile(node, services, onFault);
    while (facts) {
      try {
        return { matches: test(facts) >= least };
      } catch (error) {
        if (!(error instanceof PendingAnswer)) throw error;
        await error.done;
      }
    }
    return {};
  };

  const result: ConfigCheck = { allow: [], rules: [], warnings: settings.warnings.map(({ message }) => message) };
  for (const node of settings.allow) {
    result.allow.push({ description: describeCondition(node), ...(await evaluate(node, MAYBE, YES)) });
  }
  for (const rule of settings.rules) {
    const skipped = rule.by === 'session' && facts?.session === '';
    const verdict = skipped ? { matches: false } : await evaluate(rule.when, NO, MAYBE);
    result.rules.push({ id: rule.id, description: describeRule(rule), ...verdict });
  }
  return result;
}

function factsOf(sample: SampleRequest, ipv6Prefix: number): RequestFacts {
  const { ip: written = '192.0.2.1', method = 'GET', path = '/' } = sample;
  const ip = parseIp(written);
  if (ip === undefined) throw badInput(`${show(written)} is not an IP address.`);
  const headers = Object.fromEntries(
    Object.entries(sample.headers ?? {}).map(([name, text]) => [name.toLowerCase(), text]),
  );
  if (sample.session) headers.cookie = [headers.cookie, 'connect.sid=s:sample.'].filter(Boolean).join('; ');
  const socket = { remoteAddress: written };
  const req = { ip: written, method: method.toUpperCase(), url: path, headers, socket, sessionID: 'sample' };
  return new RequestFacts(ip, ipv6Prefix, req as unknown as Request, { locals: {} } as unknown as ServerResponse);
}

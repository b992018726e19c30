import type { ServerResponse } from 'node:http';
import type { BlockMap } from '../../address/block-map.js';
import type { Ip } from '../../address/ip.js';
import { SECOND } from '../../options/duration.js';
import { Deadlines } from '../../sync/deadlines.js';
import type { Request, RequestFacts } from '../request/facts.js';
import type { CustomCondition } from '../types.js';
import { fold, type Pattern } from './pattern.js';
import type { Hostnames } from './reverse-dns.js';

/** A condition that has been read and checked. Every config format ends up as these. */
export type ConditionNode =
  | { kind: 'all' | 'any' | 'not'; children: ConditionNode[] }
  | { kind: 'ip'; blocks: BlockMap; written: string[] }
  | { kind: 'session'; established: boolean }
  | { kind: 'path' | 'method'; patterns: Pattern[] }
  | { kind: 'hostname'; patterns: Pattern[]; confirm: boolean }
  | { kind: 'header' | 'param' | 'attribute'; name: string; patterns: Pattern[] }
  | { kind: 'custom'; name: string; value: unknown; test: CustomCondition };

export const BUILT_IN_CONDITIONS = [
  'ip',
  'hostname',
  'session',
  'path',
  'method',
  'userAgent',
  'header',
  'param',
  'attribute',
  'all',
  'any',
  'not',
] as const;

/** Whether `node`, or one below it, is of this kind. */
export function uses(node: ConditionNode, kind: ConditionNode['kind']): boolean {
  return node.kind === kind || ('children' in node && node.children.some((child) => uses(child, kind)));
}

/**
 * Conditions have three outcomes. MAYBE is for a request that matches under one spelling and not under another.
 * `not` leaves it as it is; a rule counts it, and an allow entry does not let it through.
 */
export const NO = 0;
export const MAYBE = 1;
export const YES = 2;

/** Gives an outcome, or throws a `PendingAnswer`. */
export type Test = (facts: RequestFacts) => number;

/** Thrown by a condition that has no answer yet. Ask again after `done`: deciding changes nothing until it ends. */
export class PendingAnswer {
  constructor(readonly done: Promise<unknown>) {}
}

export interface ConditionServices {
  reverseDns: { of(ip: Ip): Hostnames | Promise<Hostnames> };
  warn(code: string, message: string): void;
}

/** `onFault` is the outcome where DNS or a user's condition fails. */
export function compile(node: ConditionNode, services: ConditionServices, onFault: number): Test {
  switch (node.kind) {
    case 'all':
    case 'any':
    case 'not': {
      const cost = (child: ConditionNode): number => (uses(child, 'hostname') ? 2 : Number(uses(child, 'custom')));
      const tests = node.children.toSorted((a, b) => cost(a) - cost(b)).map((one) => compile(one, services, onFault));
      if (node.kind === 'all') return combine(tests, NO);
      const any = combine(tests, YES);
      return node.kind === 'any' ? any : (facts) => YES - any(facts);
    }
    case 'ip':
      return (facts) => outcome(facts.highestIn(node.blocks) > 0);
    case 'hostname':
      return hostnameTest(node, services, onFault);
    case 'custom':
      return customTest(node, services, onFault);
    case 'session':
      return (facts) => (facts.req ? outcome((facts.session !== '') === node.established) : MAYBE);
    case 'path':
      return (facts) => (facts.req ? testPath(node.patterns, facts) : MAYBE);
    case 'method':
      return ({ req, method }) => (req ? testMethod(node.patterns, method) : MAYBE);
    case 'header':
      return (facts) => (facts.req ? testValues(node.patterns, facts.header(node.name) ?? []) : MAYBE);
    case 'param':
      return (facts) => {
        if (!facts.req) return MAYBE;
        const posted = textsOf((facts.req.body as Record<string, unknown> | null | undefined)?.[node.name]);
        return testValues(
          node.patterns,
          mayHaveParam(facts.target, node.name) ? [...facts.query.getAll(node.name), ...posted] : posted,
        );
      };
    case 'attribute':
      return ({ req, res }) => (req ? testValues(node.patterns, attributeOf(req, res, node.name)) : MAYBE);
  }
}

function outcome(matches: boolean): number {
  return matches ? YES : NO;
}

/** Stops at the first `decisive` outcome: NO for `all`, YES for `any`. */
function combine(tests: readonly Test[], decisive: number): Test {
  if (tests.length === 1) return tests[0] as Test;
  return (facts) => {
    let result = YES - decisive;
    for (const test of tests) {
      const one = test(facts);
      if (one === decisive) return one;
      if (one === MAYBE) result = MAYBE;
    }
    return result;
  };
}

function testPath(patterns: readonly Pattern[], { spellings }: RequestFacts): number {
  if (spellings.unreadable) return MAYBE;
  let result = NO;
  for (const pattern of patterns) {
    if (!pattern.mayMatch(spellings.folded)) continue;
    if (spellings.readings.every(pattern.matches)) return YES;
    if (spellings.all.some((path) => pattern.matchesInAnyCase(path))) result = MAYBE;
  }
  return result;
}

function testMethod(patterns: readonly Pattern[], method: string): number {
  for (const pattern of patterns) if (pattern.matches(method)) return YES;
  // Routers send HEAD to the handler for GET.
  return method === 'HEAD' && testMethod(patterns, 'GET') === YES ? MAYBE : NO;
}

function testValues(patterns: readonly Pattern[], values: readonly string[]): number {
  for (const value of values) {
    const folded = fold(value);
    if (patterns.some((pattern) => pattern.mayMatch(folded) && pattern.matches(value))) return YES;
  }
  return NO;
}

/** Spares most requests the parsing of their query. */
function mayHaveParam(target: string, name: string): boolean {
  const query = target.indexOf('?');
  return query >= 0 && (target.includes(name, query) || target.includes('%', query) || name.includes(' '));
}

function attributeOf(req: Request, res: ServerResponse | undefined, name: string): string[] {
  const locals = (res as { locals?: Record<string, unknown> } | undefined)?.locals;
  return [...textsOf((req as unknown as Record<string, unknown>)[name]), ...textsOf(locals?.[name])];
}

/** Objects give nothing: a parsed body can make one whose `toString` throws. */
function textsOf(value: unknown): string[] {
  if (value === undefined) return [];
  return [value].flat().flatMap((one) => (/^(string|number|boolean|bigint)$/.test(typeof one) ? String(one) : []));
}

/** Asks once for each request. `ask` must not throw or reject. */
function answerOf<T>(facts: RequestFacts, question: unknown, ask: () => T | Promise<T>): T {
  facts.answers ??= new Map();
  const { answers } = facts;
  if (!answers.has(question)) {
    const answer = ask();
    if (answer instanceof Promise) throw new PendingAnswer(answer.then((late) => answers.set(question, late)));
    answers.set(question, answer);
  }
  return answers.get(question) as T;
}

function hostnameTest(
  node: ConditionNode & { kind: 'hostname' },
  { reverseDns }: ConditionServices,
  onFault: number,
): Test {
  return (facts) => {
    const { ip } = facts;
    if (ip === undefined || !facts.req) return MAYBE;
    const names = answerOf(facts, reverseDns, () => reverseDns.of(ip))[node.confirm ? 'confirmed' : 'claimed'];
    if (!names) return onFault;
    const candidates = names.length > 0 ? names : [''];
    return outcome(node.patterns.some((pattern) => candidates.some((name) => pattern.matchesInAnyCase(name))));
  };
}

function customTest(node: ConditionNode & { kind: 'custom' }, { warn }: ConditionServices, onFault: number): Test {
  const deadlines = new Deadlines();
  const failed = (error: unknown): number => {
    const cause = JSON.stringify(error instanceof Error ? error.message : typeof error);
    warn('FIREWALL_CONDITION_FAILED', `The condition "${node.name}" failed with ${cause}, and so did not match.`);
    return onFault;
  };
  const ask = (req: Request, res: ServerResponse): number | Promise<number> => {
    try {
      const answer = node.test(req, node.value, res);
      if (typeof (answer as Promise<boolean> | undefined)?.then !== 'function') return outcome(Boolean(answer));
      const late = (): Error => new Error('no answer within a second');
      return deadlines.race(Promise.resolve(answer), SECOND, late).then((value) => outcome(Boolean(value)), failed);
    } catch (error) {
      return failed(error);
    }
  };
  return (facts) => {
    const { req, res } = facts;
    return req && res ? answerOf(facts, node, () => ask(req, res)) : MAYBE;
  };
}

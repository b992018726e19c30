import type { ServerResponse } from 'node:http';
import type { Ip } from '../../address/ip.js';
import { SECOND } from '../../options/duration.js';
import { Deadlines } from '../../sync/deadlines.js';
import type { Request, Visit } from '../visit.js';
import type { Names } from './hostnames.js';
import { fold } from './literals.js';
import { type Node, uses } from './model.js';
import type { Pattern } from './pattern.js';

/**
 * Conditions have three outcomes. MAYBE is for a request that matches under one spelling and not under another.
 * `not` leaves it as it is; a rule counts it, and an allow entry does not let it through.
 */
export const NO = 0;
export const MAYBE = 1;
export const YES = 2;

/** Gives an outcome, or throws a `Wait`. */
export type Test = (visit: Visit) => number;

/** Thrown by a condition that has no answer yet. Ask again after `done`: deciding changes nothing until it ends. */
export class Wait {
  constructor(readonly done: Promise<unknown>) {}
}

export interface Surroundings {
  hostnames: { of(ip: Ip): Names | Promise<Names> };
  warn(code: string, message: string): void;
}

/** `onFault` is the outcome where DNS or a user's condition fails. */
export function compile(node: Node, around: Surroundings, onFault: number): Test {
  switch (node.kind) {
    case 'all':
    case 'any':
    case 'not': {
      const cost = (child: Node): number => (uses(child, 'hostname') ? 2 : Number(uses(child, 'custom')));
      const tests = node.children.toSorted((a, b) => cost(a) - cost(b)).map((one) => compile(one, around, onFault));
      if (node.kind === 'all') return combine(tests, NO);
      const any = combine(tests, YES);
      return node.kind === 'any' ? any : (visit) => YES - any(visit);
    }
    case 'ip':
      return ({ ip }) => outcome(ip !== undefined && node.blocks.highest(ip) > 0);
    case 'hostname':
      return hostnameTest(node, around, onFault);
    case 'custom':
      return customTest(node, around, onFault);
    case 'session':
      return (visit) => (visit.req ? outcome((visit.session !== '') === node.established) : MAYBE);
    case 'path':
      return (visit) => (visit.req ? testPath(node.patterns, visit) : MAYBE);
    case 'method':
      return ({ req, method }) => (req ? testMethod(node.patterns, method) : MAYBE);
    case 'header':
      return (visit) => (visit.req ? testValues(node.patterns, visit.header(node.name) ?? []) : MAYBE);
    case 'param':
      return (visit) => {
        if (!visit.req) return MAYBE;
        const posted = textsOf((visit.body as Record<string, unknown> | null | undefined)?.[node.name]);
        return testValues(
          node.patterns,
          mayHaveParam(visit.target, node.name) ? [...visit.query.getAll(node.name), ...posted] : posted,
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
  return (visit) => {
    let result = YES - decisive;
    for (const test of tests) {
      const one = test(visit);
      if (one === decisive) return one;
      if (one === MAYBE) result = MAYBE;
    }
    return result;
  };
}

function testPath(patterns: readonly Pattern[], { spellings }: Visit): number {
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

/** Asks once for each visit. `ask` must not throw or reject. */
function answerOf<T>(visit: Visit, question: unknown, ask: () => T | Promise<T>): T {
  visit.answers ??= new Map();
  const { answers } = visit;
  if (!answers.has(question)) {
    const answer = ask();
    if (answer instanceof Promise) throw new Wait(answer.then((late) => answers.set(question, late)));
    answers.set(question, answer);
  }
  return answers.get(question) as T;
}

function hostnameTest(node: Node & { kind: 'hostname' }, { hostnames }: Surroundings, onFault: number): Test {
  return (visit) => {
    const { ip } = visit;
    if (ip === undefined || !visit.req) return MAYBE;
    const names = answerOf(visit, hostnames, () => hostnames.of(ip))[node.confirm ? 'confirmed' : 'claimed'];
    if (!names) return onFault;
    const candidates = names.length > 0 ? names : [''];
    return outcome(node.patterns.some((pattern) => candidates.some((name) => pattern.matchesInAnyCase(name))));
  };
}

function customTest(node: Node & { kind: 'custom' }, { warn }: Surroundings, onFault: number): Test {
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
  return (visit) => {
    const { req, res } = visit;
    return req && res ? answerOf(visit, node, () => ask(req, res)) : MAYBE;
  };
}

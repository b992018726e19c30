import type { Bans } from '../bans/bans.js';
import { longest, type RuleBan } from '../bans/records.js';
import type { Rule, RuleSet } from '../rules/active-rules.js';
import { NO, YES } from '../rules/conditions.js';
import type { RequestFacts } from './facts.js';

/** Without `rule` or `list`, for a manual ban. */
export type Refusal = { status: 403 | 429; until: number; rule?: string; list?: string; challenge: boolean };

export interface ChallengePasses {
  /** Whether the request is the challenge page's own: for its script, or with its answer. */
  isChallengeRequest(facts: RequestFacts): boolean;
  holdsPass(facts: RequestFacts): boolean;
}

/** The whole decision: refuse, hand to the challenge, or count under these rules. It changes nothing. */
export function decide(
  facts: RequestFacts,
  now: number,
  ruleSet: RuleSet,
  bans: Bans,
  passes: ChallengePasses | undefined,
): Refusal | 'challenge' | readonly Rule[] {
  const until = facts.highestIn(bans.manual.ends);
  if (until > now) return { status: 403, until, challenge: false };
  const challengeRequest = passes?.isChallengeRequest(facts);
  if (!challengeRequest && ruleSet.allows(facts) === YES) return [];
  const list = bans.lists.holding(facts, now);
  if (list && ruleSet.allows(facts) !== YES)
    return { status: 403, until: list.until, list: list.name, challenge: false };
  const lifted = (rule: Rule | undefined): boolean => Boolean(rule?.challenge && passes?.holdsPass(facts));
  const holding = automaticBans(facts, bans, now).filter((ban) => !lifted(ruleSet.byId.get(ban.rule)));
  if (holding.length > 0) return refusalFor(holding, ruleSet);
  if (challengeRequest) return 'challenge';
  return ruleSet.index
    .candidates(facts)
    .filter((rule) => rule.test(facts) !== NO && canCount(facts, rule) && !lifted(rule));
}

export function clientOf(facts: RequestFacts, rule: Rule): string {
  return rule.by === 'ip' ? facts.key : facts.session;
}

function canCount(facts: RequestFacts, rule: Rule): boolean {
  return rule.by === 'ip' ? facts.ip !== undefined : facts.session !== '';
}

/** A challenge is offered only where solving it would lift every one of `bans`. */
export function refusalFor(bans: readonly RuleBan[], ruleSet: RuleSet): Refusal {
  const { status, until, rule } = longest(bans);
  return { status, until, rule, challenge: bans.every((ban) => ruleSet.byId.get(ban.rule)?.challenge) };
}

/** Whose ban a refusal stems from: the session's or the address's. */
export function bannedClient(facts: RequestFacts, { rule, until }: Refusal, { automatic }: Bans): string {
  const bySession = automatic.holdsSessions ? automatic.byClient.get(facts.session) : undefined;
  return bySession?.some((ban) => ban.rule === rule && ban.until === until) ? facts.session : facts.key;
}

/** The bans in force that rules have made of this client, under any of its keys. */
export function automaticBans(facts: RequestFacts, { automatic }: Bans, now: number): RuleBan[] {
  if (automatic.byClient.size === 0) return [];
  const keys = [facts.key, automatic.holdsSessions && facts.session, facts.nat64Key];
  const found: RuleBan[] = [];
  for (const key of keys) if (key) found.push(...(automatic.byClient.get(key) ?? []));
  return found.filter(({ until }) => until > now);
}

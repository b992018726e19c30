import type { ServerResponse } from 'node:http';
import { formatIp } from '../../address/ip.js';
import { SECOND } from '../../options/duration.js';
import type { Bans } from '../bans/bans.js';
import type { Challenges } from '../challenge/challenges.js';
import type { TrafficStats } from '../counting/traffic-stats.js';
import type { RuleSet } from '../rules/active-rules.js';
import type { FirewallEmitter } from '../types.js';
import { bannedClient, type Refusal } from './decide.js';
import type { RequestFacts } from './facts.js';
import type { Replies } from './replies.js';

/** Turns banned clients away: reports it, and chooses between the ban page, a challenge and silence. */
export class Refusals {
  constructor(
    private readonly events: FirewallEmitter,
    private readonly bans: Bans,
    private readonly traffic: TrafficStats,
    private readonly replies: Replies,
    private readonly challenges: Challenges | undefined,
  ) {}

  /** The challenge page's own requests pass a ban only while that ban would show the page. */
  spares(facts: RequestFacts, refusal: Refusal, { settings: { silentAfter } }: RuleSet): boolean {
    if (!refusal.challenge || !this.challenges?.isChallengeRequest(facts)) return false;
    return (
      silentAfter === 0 || this.replies.refusalsOf(bannedClient(facts, refusal, this.bans), refusal) <= silentAfter
    );
  }

  send(facts: RequestFacts, refusal: Refusal, ruleSet: RuleSet, now: number): void {
    const { events, bans, traffic, replies, challenges } = this;
    const { status, until, rule, list } = refusal;
    const res = facts.res as ServerResponse;
    const stats = rule === undefined ? undefined : ruleSet.byId.get(rule)?.stats;
    traffic.refused++;
    if (stats) stats.refused++;
    if (events.hears('refused')) {
      const ip = facts.ip === undefined ? '' : formatIp(facts.ip);
      events.emit('refused', { ip, path: facts.path, status, ...(rule && { rule }), ...(list && { list }) });
    }
    if (until !== Infinity && !res.headersSent)
      res.setHeader('Retry-After', Math.max(1, Math.ceil((until - now) / SECOND)));
    const { silentAfter } = ruleSet.settings;
    if (silentAfter > 0 && replies.countRefusal(bannedClient(facts, refusal, bans), refusal) > silentAfter)
      return void replies.text(res, status);
    const challenged = refusal.challenge && challenges?.offer(facts, refusal, now);
    (challenged || replies.banned(facts, refusal, now)).catch((error) => replies.failed(res, status, error));
  }
}

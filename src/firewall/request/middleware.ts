import type { ServerResponse } from 'node:http';
import type { Bans } from '../bans/bans.js';
import type { LimitEnforcer } from '../counting/limit-enforcer.js';
import type { TrafficStats } from '../counting/traffic-stats.js';
import type { ActiveRules, RuleSet } from '../rules/active-rules.js';
import { PendingAnswer } from '../rules/conditions.js';
import type { Firewall, FirewallEmitter } from '../types.js';
import type { Challenges } from './challenges.js';
import type { ClientAddresses } from './client-addresses.js';
import { decide, refusalFor } from './decide.js';
import { type Request, RequestFacts } from './facts.js';
import type { Refusals } from './refusals.js';

type Next = (error?: unknown) => void;

/** Carries out what `decide` says. A request that no rule counts goes on within the same call. */
export function createMiddleware(
  ready: Promise<void>,
  clock: () => number,
  events: FirewallEmitter,
  activeRules: ActiveRules,
  addresses: ClientAddresses,
  bans: Bans,
  enforcer: LimitEnforcer,
  traffic: TrafficStats,
  refusals: Refusals,
  challenges: Challenges | undefined,
): Firewall['middleware'] {
  let started = false;
  const start = (): void => {
    started = true;
  };
  const starting = ready.then(start, start);

  function middleware(req: Request, res: ServerResponse, next: Next): void {
    if (!started) return void starting.then(() => middleware(req, res, next));
    if (!activeRules.loaded) return void ready.catch(next);
    const { ruleSet } = activeRules;
    const facts = new RequestFacts(addresses.ofRequest(req), ruleSet.settings.ipv6Prefix, req, res);
    if (facts.ip === undefined && !mayGoWithoutAddress(req)) return void req.socket.destroy();
    if (ruleSet.usesSessions && req.sessionID === undefined && !req.upgrade)
      events.warn('FIREWALL_NO_SESSION', NO_SESSION);
    const now = clock();
    traffic.requests++;
    traffic.all.add(facts, now);
    const refreshing = bans.refresh(now);
    const settling = enforcer.settling.size > 0 && enforcer.settling.get(facts.key);
    if (refreshing || settling) Promise.all([refreshing, settling]).then(() => handle(facts, ruleSet, clock(), next));
    else handle(facts, ruleSet, now, next);
  }

  /** A TCP client that resets its connection at once has no address any more, and would slip past its ban. */
  function mayGoWithoutAddress({ socket }: Request): boolean {
    if (socket?.destroyed || socket?.localAddress !== undefined) return false;
    events.warn('FIREWALL_NO_ADDRESS', NO_ADDRESS);
    return true;
  }

  function handle(facts: RequestFacts, ruleSet: RuleSet, now: number, next: Next): void {
    let verdict: ReturnType<typeof decide>;
    try {
      verdict = decide(facts, now, ruleSet, bans, challenges);
    } catch (error) {
      if (error instanceof PendingAnswer) error.done.then(() => handle(facts, ruleSet, clock(), next));
      else next(error);
      return;
    }
    const { passFor, failureStatuses } = ruleSet.settings;
    if (verdict === 'challenge') return void refusals.serveChallenge(facts, passFor);
    if ('status' in verdict) {
      if (refusals.spares(facts, verdict, ruleSet)) return void refusals.serveChallenge(facts, passFor);
      return void refusals.send(facts, verdict, ruleSet, now);
    }
    const counting = verdict.length > 0 && enforcer.countRequest(facts, verdict, failureStatuses, now);
    if (!counting) return void next();
    counting.then(
      (made) => (made.length > 0 ? refusals.send(facts, refusalFor(made, ruleSet), ruleSet, now) : next()),
      next,
    );
  }

  return middleware;
}

const NO_SESSION =
  'A firewall rule looks at sessions, but a request had no req.sessionID. Mount the firewall after express-session.';

const NO_ADDRESS =
  'A request had no client address, as on a Unix socket, so no ban and no rule by address applied to it. ' +
  'Tell your framework which proxy to trust, or give the firewall a clientIp function.';

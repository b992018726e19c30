import { formatIp } from '../../address/ip.js';
import { formatOf } from '../../http/exchange.js';
import type { Languages } from '../../http/messages.js';
import { problemReply, type Reply, statusText, textReply } from '../../http/reply.js';
import type { PageRenderer } from '../../http/views.js';
import { describeDuration, waitSeconds } from '../../options/duration.js';
import { RecencyMap } from '../../stores/memory/recency.js';
import type { Bans } from '../bans/bans.js';
import type { TrafficStats } from '../counting/traffic-stats.js';
import type { RuleSet } from '../rules/active-rules.js';
import type { FirewallEmitter } from '../types.js';
import { type Challenges, exchangeOf, type RenderPage } from './challenges.js';
import { bannedClient, type Refusal } from './decide.js';
import type { RequestFacts } from './facts.js';

const MAX_CLIENTS = 100_000;

/** Loads the templates when the first page is needed. `folder` is the user's. */
export function pageRenderer(folder: string | undefined, languages: Languages): RenderPage {
  let views: Promise<PageRenderer> | undefined;
  return async (facts, ...page) => {
    views ??= import('../../http/views.js').then(
      ({ PageRenderer }) => new PageRenderer('createFirewall', { folder, languages }),
    );
    return (await views).render(exchangeOf(facts), ...page);
  };
}

/** Turns banned clients away: reports it, and chooses between the ban page, a challenge and silence. */
export class Refusals {
  /** By client: how often the ban that ends at `until` has turned it away. */
  readonly #counts = new RecencyMap<{ until: number; count: number }>();

  constructor(
    private readonly events: FirewallEmitter,
    private readonly bans: Bans,
    private readonly traffic: TrafficStats,
    private readonly render: RenderPage,
    private readonly challenges: Challenges | undefined,
  ) {}

  /** The challenge page's own requests pass a ban only while that ban would show the page. */
  spares(facts: RequestFacts, refusal: Refusal, { settings: { silentAfter } }: RuleSet): boolean {
    if (!refusal.challenge || !this.challenges?.isChallengeRequest(facts)) return false;
    const known = silentAfter > 0 ? this.#counts.get(bannedClient(facts, refusal, this.bans)) : undefined;
    return known?.until !== refusal.until || known.count <= silentAfter;
  }

  serveChallenge(facts: RequestFacts, passFor: number): void {
    const serving = this.challenges?.serve(facts, passFor).then((reply) => {
      // Only a solution earns a cookie.
      if (reply.cookies?.length) for (const client of [facts.key, facts.session]) this.#counts.delete(client);
      return reply;
    });
    if (serving) this.#send(facts, serving, 500);
  }

  send(facts: RequestFacts, refusal: Refusal, ruleSet: RuleSet, now: number): void {
    const { events, traffic, challenges } = this;
    const { status, until, rule, list } = refusal;
    const stats = rule === undefined ? undefined : ruleSet.byId.get(rule)?.stats;
    traffic.refused++;
    if (stats) stats.refused++;
    if (events.hears('refused')) {
      const ip = facts.ip === undefined ? '' : formatIp(facts.ip);
      events.emit('refused', { ip, path: facts.path, status, ...(rule && { rule }), ...(list && { list }) });
    }
    const wait = waitSeconds(until - now);
    if (wait) exchangeOf(facts).add({ headers: { 'Retry-After': String(wait) } });
    const { silentAfter } = ruleSet.settings;
    const silent = silentAfter > 0 && this.#count(facts, refusal) > silentAfter;
    const reply = silent ? textReply(status) : refusal.challenge && challenges?.offer(facts, refusal, now);
    this.#send(facts, reply || this.#banned(facts, refusal, now), status);
  }

  /** Starts the count towards `silentAfter` again. */
  forget(client: string): void {
    this.#counts.delete(client);
  }

  /** Gives the count with this one. */
  #count(facts: RequestFacts, refusal: Refusal): number {
    const client = bannedClient(facts, refusal, this.bans);
    const known = this.#counts.get(client);
    if (known?.until === refusal.until) return ++known.count;
    this.#counts.set(client, { until: refusal.until, count: 1 });
    this.#counts.trim(MAX_CLIENTS);
    return 1;
  }

  /** As a page, as JSON or as a line of text, whichever the client takes. It does not name the rule. */
  #banned(facts: RequestFacts, { status, until }: Refusal, now: number): Reply | Promise<Reply> {
    const format = formatOf(exchangeOf(facts));
    const seconds = waitSeconds(until - now);
    if (format === 'html') return this.render(facts, status, 'firewall-banned', { status, waitSeconds: seconds });
    const detail = seconds ? `You are blocked. Try again in ${describeDuration(until - now)}.` : 'You are blocked.';
    const code = status === 429 ? 'RATE_LIMITED' : 'BANNED';
    return format.endsWith('json') ? problemReply({ status, detail, code }) : textReply(status, detail);
  }

  /** A page that cannot be made must still refuse, with `status`. */
  #send(facts: RequestFacts, reply: Reply | Promise<Reply>, status: number): void {
    const exchange = exchangeOf(facts);
    if (!(reply instanceof Promise)) return void exchange.send(reply);
    reply
      .then((made) => exchange.send(made))
      .catch((error) => {
        this.events.warn(
          'FIREWALL_PAGE_FAILED',
          `A page of the firewall failed with ${JSON.stringify(String(error))}.`,
        );
        exchange.send(textReply(status, statusText(status)));
      });
  }
}

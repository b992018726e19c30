import { formatIp } from '../../address/ip.js';
import { ChallengeFlow, type ChallengeRoute, type Client, MAX_ANSWER_BYTES } from '../../challenge/flow.js';
import type { ChallengeProvider } from '../../challenge/provider.js';
import { NodeExchange } from '../../hosts/node/exchange.js';
import { readForm } from '../../http/body.js';
import { formatOf } from '../../http/exchange.js';
import type { Languages } from '../../http/messages.js';
import { type Reply, textReply, withAdditions } from '../../http/reply.js';
import type { CspDirectives } from '../../http/views.js';
import { waitSeconds } from '../../options/duration.js';
import type { Signer } from '../../options/secret.js';
import type { StoreLink } from '../../sync/store-link.js';
import type { FirewallEmitter } from '../types.js';
import type { ChallengePasses, Refusal } from './decide.js';
import type { RequestFacts } from './facts.js';

export type RenderPage = (
  facts: RequestFacts,
  status: number,
  name: string,
  data: object,
  policy?: CspDirectives,
) => Promise<Reply>;

export function exchangeOf({ req, res }: RequestFacts): NodeExchange {
  return new NodeExchange(req as object, res);
}

/** The firewall's use of the challenge flow: a solution is spent at once, and earns a pass for a while. */
export class Challenges implements ChallengePasses {
  readonly #flow: ChallengeFlow;

  constructor(
    provider: ChallengeProvider,
    signer: Signer,
    namespace: string,
    private readonly render: RenderPage,
    private readonly languages: Languages,
    link: StoreLink,
    private readonly events: FirewallEmitter,
  ) {
    const query = namespace === 'default' ? 'passport-lockout' : `passport-lockout.${namespace}`;
    const names = { query, cookie: `passport-lockout.pass.${namespace}`, failureCode: 'FIREWALL_CHALLENGE_FAILED' };
    this.#flow = new ChallengeFlow({ provider, signer, link, events, ...names });
  }

  isChallengeRequest(facts: RequestFacts): boolean {
    return this.#flow.routeOf(facts) !== undefined;
  }

  holdsPass(facts: RequestFacts): boolean {
    facts.passed ??= this.#flow.readPass(exchangeOf(facts), facts) !== undefined;
    return facts.passed;
  }

  /** The challenge page, unless the client has no use for one. */
  offer(facts: RequestFacts, { status, until }: Refusal, now: number): Promise<Reply> | undefined {
    if (!['html', 'any'].includes(formatOf(exchangeOf(facts)))) return undefined;
    const wanted = facts.path + (/\?.*/.exec(facts.target)?.[0] ?? '');
    return this.#page(facts, status, {
      returnTo: isLocalUrl(wanted) ? wanted : '/',
      waitSeconds: waitSeconds(until - now),
    });
  }

  /** Answers one of the page's own requests. */
  async serve(facts: RequestFacts, passFor: number): Promise<Reply> {
    const route = this.#flow.routeOf(facts) as ChallengeRoute;
    const texts = this.languages.of(exchangeOf(facts));
    // No rule counts these requests. A browser asks for the worker once for each core, and it is small.
    if (route !== 'worker' && !this.#flow.admit(facts)) {
      return withAdditions(textReply(429, texts.text('error.tooManyTries')), { headers: { 'Retry-After': '60' } });
    }
    return route === 'answer' ? this.#takeAnswer(facts, passFor) : this.#flow.serve(route, clientOf(facts), texts);
  }

  async #takeAnswer(facts: RequestFacts, passFor: number): Promise<Reply> {
    const flow = this.#flow;
    const form = await readForm(exchangeOf(facts), MAX_ANSWER_BYTES).catch(() => undefined);
    if (!form) {
      const headers = facts.req?.httpVersionMajor === 1 ? { Connection: 'close' } : undefined;
      return withAdditions(textReply(413, 'The answer is larger than 32 kB.'), { headers });
    }
    const returnTo = form.get('returnTo') ?? '/';
    if (!isLocalUrl(returnTo)) return textReply(400, 'The return URL must be a path on this site.');
    const client = clientOf(facts);
    let solved: boolean;
    try {
      const solution = await flow.verify(client, form.get(flow.field));
      solved = solution !== undefined && (await flow.spend(solution));
    } catch {
      // The provider or the store is down. Without the store, a solution could be used on every process.
      return this.#page(facts, 503, { returnTo, problem: 'unavailable' });
    }
    this.events.emit('challenge', { ip: client.ip, solved });
    if (!solved) return this.#page(facts, 403, { returnTo, problem: 'wrong' });
    return withAdditions(textReply(303), {
      headers: { Location: seenFrom(facts.path, returnTo) },
      cookies: [flow.issuePass(client, passFor)],
    });
  }

  async #page(facts: RequestFacts, status: number, data: object): Promise<Reply> {
    const { data: widget, policy } = await this.#flow.widget(clientOf(facts), this.languages.of(exchangeOf(facts)));
    return this.render(facts, status, 'challenge', { ...data, ...widget, action: this.#flow.answerUrl }, policy);
  }
}

function clientOf({ ip, key }: RequestFacts): Client {
  return { ip: ip === undefined ? '' : formatIp(ip), key };
}

/** Relative where it can be, since a proxy may serve the site under a path that the application never sees. */
function seenFrom(path: string, url: string): string {
  return url.split('?')[0] === path ? `.${url.slice(path.lastIndexOf('/'))}` : url;
}

/**
 * Whether a browser would stay on this site. It reads a backslash as a slash and skips tabs and line breaks, so
 * only printable ASCII passes, and no path that a later redirect could reduce to `//host`.
 */
function isLocalUrl(url: string): boolean {
  if (url.length > 4096 || !/^\/(?![/\\])[!-~]*$/.test(url)) return false;
  return !new URL(url, 'http://host').pathname.startsWith('//');
}

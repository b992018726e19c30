import type { ServerResponse } from 'node:http';
import { formatIp } from '../../address/ip.js';
import { PassCookie } from '../../challenge/pass-cookie.js';
import type { ChallengeContext, ChallengeProvider } from '../../challenge/provider.js';
import { MAX_ANSWER_BYTES, MAX_ANSWERS_A_MINUTE, Solutions } from '../../challenge/solutions.js';
import { ChallengeWidget } from '../../challenge/widget.js';
import { readForm } from '../../http/body.js';
import { describeWait } from '../../http/wait.js';
import { MINUTE } from '../../options/duration.js';
import type { Signer } from '../../options/secret.js';
import type { StoreLink } from '../../sync/store-link.js';
import { LocalCounters } from '../counting/local-counters.js';
import type { ChallengePasses, Refusal } from '../request/decide.js';
import type { Request, RequestFacts } from '../request/facts.js';
import type { Replies } from '../request/replies.js';
import type { FirewallEmitter } from '../types.js';
import { isLocalUrl } from './local-url.js';

/** Offers challenges, takes their answers, and knows the passes that they earn. */
export class Challenges implements ChallengePasses {
  readonly #cookie: PassCookie;
  readonly #answerUrl: string;
  readonly #scriptUrl: string;
  readonly #requestCounts = new LocalCounters(100_000);
  readonly #widget: ChallengeWidget;
  readonly #solutions: Solutions;

  constructor(
    private readonly provider: ChallengeProvider,
    signer: Signer,
    namespace: string,
    private readonly replies: Replies,
    private readonly link: StoreLink,
    private readonly events: FirewallEmitter,
  ) {
    this.#cookie = new PassCookie(signer, `passport-lockout.pass.${namespace}`, link.now);
    // Queries on the page's own path reach the firewall wherever it is mounted, and take no route from the application.
    const name = namespace === 'default' ? 'passport-lockout' : `passport-lockout.${namespace}`;
    this.#answerUrl = `?${name}=answer`;
    this.#scriptUrl = `?${name}=script`;
    this.#widget = new ChallengeWidget(provider, this.#scriptUrl);
    this.#solutions = new Solutions(provider, signer, link, events, (message) =>
      events.warn('FIREWALL_CHALLENGE_FAILED', message),
    );
  }

  isChallengeRequest({ method, target }: RequestFacts): boolean {
    return method === 'POST' ? target.endsWith(this.#answerUrl) : method === 'GET' && target.endsWith(this.#scriptUrl);
  }

  holdsPass(facts: RequestFacts): boolean {
    facts.passed ??= this.#cookie.read(facts.req as Request, facts.key) !== undefined;
    return facts.passed;
  }

  /** Sends the challenge page, unless the client has no use for one. */
  offer(facts: RequestFacts, { status, until }: Refusal, now: number): Promise<void> | undefined {
    const accept = facts.headers.accept ?? '*/*';
    if (!accept.includes('text/html') && !accept.startsWith('*/*')) return undefined;
    const wanted = facts.path + (/\?.*/.exec(facts.target)?.[0] ?? '');
    return this.#page(facts, status, { returnTo: isLocalUrl(wanted) ? wanted : '/', ...describeWait(until - now) });
  }

  serve(facts: RequestFacts, passFor: number): void {
    const res = facts.res as ServerResponse;
    this.#serve(facts, res, passFor).catch((error) => this.replies.failed(res, 500, error));
  }

  async #serve(facts: RequestFacts, res: ServerResponse, passFor: number): Promise<void> {
    // No rule counts these requests.
    if (this.#requestCounts.add('requests', facts.key, MINUTE, this.link.now()) > MAX_ANSWERS_A_MINUTE) {
      res.setHeader('Retry-After', 60);
      return this.replies.text(res, 429, 'Too many tries. Wait a minute.');
    }
    return facts.method === 'POST' ? this.#takeAnswer(facts, res, passFor) : this.#widget.sendScript(res);
  }

  async #takeAnswer(facts: RequestFacts, res: ServerResponse, passFor: number): Promise<void> {
    const form = await readForm(facts.req as Request, MAX_ANSWER_BYTES).catch(() => undefined);
    if (!form) {
      if (facts.req?.httpVersionMajor === 1) res.setHeader('Connection', 'close');
      return this.replies.text(res, 413, 'The answer is larger than 32 kB.');
    }
    const returnTo = form.get('returnTo') ?? '/';
    if (!isLocalUrl(returnTo)) return this.replies.text(res, 400, 'The return URL must be a path on this site.');
    const context = this.#contextFor(facts);
    let solved: boolean;
    try {
      const solution = await this.#solutions.verify(form.get(this.provider.field), context);
      solved = solution !== undefined && (await this.#solutions.spend(solution));
    } catch {
      // The provider or the store is down. Without the store, a solution could be used on every process.
      return this.#page(facts, 503, { returnTo, problem: 'unavailable' });
    }
    this.events.emit('challenge', { ip: context.ip, solved });
    if (!solved) return this.#page(facts, 403, { returnTo, problem: 'wrong' });
    this.#cookie.issue(facts.req as Request, res, facts.key, passFor);
    res.setHeader('Location', returnTo);
    for (const client of [facts.key, facts.session]) this.replies.refusals.delete(client);
    this.replies.text(res, 303);
  }

  async #page(facts: RequestFacts, status: number, data: object): Promise<void> {
    const widget = await this.#widget.create(this.#contextFor(facts));
    const all = { ...data, ...widget.data, action: this.#answerUrl };
    await this.replies.page(facts.res as ServerResponse, status, 'challenge', all, widget.policy);
  }

  #contextFor({ ip, key }: RequestFacts): ChallengeContext {
    return this.#solutions.contextFor(ip === undefined ? '' : formatIp(ip), key);
  }
}

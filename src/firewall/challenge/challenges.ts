import { hash, randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { ServerResponse } from 'node:http';
import { formatIp } from '../../address/ip.js';
import type { ChallengeContext, ChallengeProvider } from '../../challenge/provider.js';
import { readForm } from '../../http/body.js';
import { describeDuration, MINUTE } from '../../options/duration.js';
import type { Signer } from '../../options/secret.js';
import type { StoreLink } from '../../sync/store-link.js';
import { LocalCounters } from '../counting/local-counters.js';
import type { ChallengePasses, Refusal } from '../request/decide.js';
import type { Request, RequestFacts } from '../request/facts.js';
import type { Replies } from '../request/replies.js';
import type { FirewallEmitter } from '../types.js';
import { isLocalUrl } from './local-url.js';
import { PassCookie } from './pass-cookie.js';

const MAX_ANSWER_BYTES = 32 * 1024;
/** No rule counts these requests, and each costs a download, a key derivation or a call to a service. */
const REQUESTS_A_MINUTE = 60;
/** Longer than a solution lives, with room for clocks that disagree. */
const REMEMBER_FOR = 20 * MINUTE;

/** Offers challenges, takes their answers, and knows the passes that they earn. */
export class Challenges implements ChallengePasses {
  readonly #cookie: PassCookie;
  readonly #answerUrl: string;
  readonly #scriptUrl: string;
  readonly #requestCounts = new LocalCounters(100_000);
  #script: Buffer | undefined;

  constructor(
    private readonly provider: ChallengeProvider,
    private readonly signer: Signer,
    namespace: string,
    private readonly replies: Replies,
    private readonly link: StoreLink,
    private readonly events: FirewallEmitter,
  ) {
    this.#cookie = new PassCookie(signer, namespace);
    // Queries on the page's own path reach the firewall wherever it is mounted, and take no route from the application.
    const name = namespace === 'default' ? 'passport-lockout' : `passport-lockout.${namespace}`;
    this.#answerUrl = `?${name}=answer`;
    this.#scriptUrl = `?${name}=script`;
  }

  isChallengeRequest({ method, target }: RequestFacts): boolean {
    return method === 'POST' ? target.endsWith(this.#answerUrl) : method === 'GET' && target.endsWith(this.#scriptUrl);
  }

  holdsPass(facts: RequestFacts, now: number): boolean {
    facts.passed ??= this.#cookie.isHeld(facts, now);
    return facts.passed;
  }

  /** Sends the challenge page, unless the client has no use for one. */
  offer(facts: RequestFacts, { status, until }: Refusal, now: number): Promise<void> | undefined {
    const accept = facts.headers.accept ?? '*/*';
    if (!accept.includes('text/html') && !accept.startsWith('*/*')) return undefined;
    const wait = until === Infinity ? undefined : describeDuration(until - now);
    const wanted = facts.path + (/\?.*/.exec(facts.target)?.[0] ?? '');
    return this.#page(facts, status, { returnTo: isLocalUrl(wanted) ? wanted : '/', wait });
  }

  serve(facts: RequestFacts, passFor: number): void {
    const res = facts.res as ServerResponse;
    this.#serve(facts, res, passFor).catch((error) => this.replies.failed(res, 500, error));
  }

  async #serve(facts: RequestFacts, res: ServerResponse, passFor: number): Promise<void> {
    if (this.#requestCounts.add('requests', facts.key, MINUTE, this.link.now()) > REQUESTS_A_MINUTE) {
      res.setHeader('Retry-After', 60);
      return this.replies.text(res, 429, 'Too many tries. Wait a minute.');
    }
    if (facts.method === 'POST') return this.#takeAnswer(facts, res, passFor);
    const { script } = this.provider;
    if (!('file' in script)) return this.replies.text(res, 404);
    this.#script ??= await readFile(script.file);
    res.setHeader('Content-Type', 'text/javascript; charset=utf-8');
    res.setHeader('Cache-Control', 'private, max-age=3600');
    res.end(this.#script);
  }

  async #takeAnswer(facts: RequestFacts, res: ServerResponse, passFor: number): Promise<void> {
    const form = await readForm(facts.req as Request, MAX_ANSWER_BYTES).catch(() => undefined);
    if (!form) {
      if (facts.req?.httpVersionMajor === 1) res.setHeader('Connection', 'close');
      return this.replies.text(res, 413, 'The answer is larger than 32 kB.');
    }
    const returnTo = form.get('returnTo') ?? '/';
    if (!isLocalUrl(returnTo)) return this.replies.text(res, 400, 'The return URL must be a path on this site.');
    const about = this.#about(facts);
    let solved: boolean;
    try {
      solved = await this.#redeem(form.get(this.provider.field), about);
    } catch {
      return this.#page(facts, 503, { returnTo, problem: 'unavailable' });
    }
    this.events.emit('challenge', { ip: about.ip, solved });
    if (!solved) return this.#page(facts, 403, { returnTo, problem: 'wrong' });
    this.#cookie.issue(facts, about.now, passFor);
    res.setHeader('Location', returnTo);
    for (const client of [facts.key, facts.session]) this.replies.refusals.delete(client);
    this.replies.text(res, 303);
  }

  /** Rejects if the provider or the store is down: without the store, a solution could be used on every process. */
  async #redeem(answer: string | null, about: ChallengeContext): Promise<boolean> {
    if (!answer) return false;
    const solution = await this.provider.verify(answer, about).catch((error) => {
      this.events.warn('FIREWALL_CHALLENGE_FAILED', `An answer could not be checked: ${JSON.stringify(String(error))}`);
      throw error;
    });
    if (!solution) return false;
    const entry = { value: '{"v":1}', expiresAt: about.now + REMEMBER_FOR };
    const [space, key] = [this.link.space('solved'), hash('sha256', solution)];
    return (await this.link.call((store, now) => store.swap(space, key, undefined, entry, now))) === true;
  }

  async #page(facts: RequestFacts, status: number, data: object): Promise<void> {
    const { script, origins } = this.provider;
    const widget = await this.provider.widget(this.#about(facts));
    const nonce = randomBytes(16).toString('base64');
    const outside = origins.join(' ');
    const policy = {
      'script-src': `'nonce-${nonce}' ${outside}`,
      'style-src': outside ? `'unsafe-inline' ${outside}` : `'self' 'nonce-${nonce}'`,
      'worker-src': 'blob:',
      'frame-src': outside || false,
      // Turnstile's pre-clearance calls the site itself.
      'connect-src': outside ? `'self' ${outside}` : false,
      // Browsers apply it to redirects too, and the page that was wanted may send its visitor on to another site.
      'form-action': false,
    } as const;
    const source = 'file' in script ? { src: this.#scriptUrl, module: true } : { src: script.url, module: false };
    const all = { ...data, widget, nonce, action: this.#answerUrl, script: source };
    await this.replies.page(facts.res as ServerResponse, status, 'challenge', all, policy);
  }

  #about({ ip, key }: RequestFacts): ChallengeContext {
    const keys = this.signer.signWithEach(['challenge', key]);
    return { ip: ip === undefined ? '' : formatIp(ip), now: this.link.now(), keys };
  }
}

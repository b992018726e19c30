import { hash, randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { ServerResponse } from 'node:http';
import { formatIp } from '../../address/ip.js';
import type { ChallengeContext, ChallengeProvider } from '../../challenge/provider.js';
import { readForm } from '../../http/body.js';
import { describeDuration, MINUTE } from '../../options/duration.js';
import type { Signer } from '../../options/secret.js';
import type { Context } from '../context.js';
import type { Passes, Refusal } from '../decide.js';
import { OwnCounts } from '../own-counts.js';
import type { Replies } from '../replies.js';
import type { Request, Visit } from '../visit.js';
import { isLocalUrl } from './local-url.js';
import { PassCookie } from './pass.js';

const LARGEST_ANSWER = 32 * 1024;
/** No rule counts these requests, and each costs a download, a key derivation or a call to a service. */
const ERRANDS_A_MINUTE = 60;
/** Longer than a solution lives, with room for clocks that disagree. */
const REMEMBER_FOR = 20 * MINUTE;

/** Offers challenges, takes their answers, and knows the passes that they earn. */
export class Challenges implements Passes {
  readonly #cookie: PassCookie;
  readonly #answerUrl: string;
  readonly #scriptUrl: string;
  readonly #errands = new OwnCounts(100_000);
  #script: Buffer | undefined;

  constructor(
    private readonly provider: ChallengeProvider,
    private readonly signer: Signer,
    namespace: string,
    private readonly replies: Replies,
    private readonly context: Context,
  ) {
    this.#cookie = new PassCookie(signer, namespace);
    // Queries on the page's own path reach the firewall wherever it is mounted, and take no route from the application.
    const name = namespace === 'default' ? 'passport-lockout' : `passport-lockout.${namespace}`;
    this.#answerUrl = `?${name}=answer`;
    this.#scriptUrl = `?${name}=script`;
  }

  isErrand({ method, target }: Visit): boolean {
    return method === 'POST' ? target.endsWith(this.#answerUrl) : method === 'GET' && target.endsWith(this.#scriptUrl);
  }

  holdsPass(visit: Visit, now: number): boolean {
    visit.passed ??= this.#cookie.isHeld(visit, now);
    return visit.passed;
  }

  /** Sends the challenge page, unless the client has no use for one. */
  offer(visit: Visit, { status, until }: Refusal, now: number): Promise<void> | undefined {
    const accept = visit.headers.accept ?? '*/*';
    if (!accept.includes('text/html') && !accept.startsWith('*/*')) return undefined;
    const wait = until === Infinity ? undefined : describeDuration(until - now);
    const wanted = visit.path + (/\?.*/.exec(visit.target)?.[0] ?? '');
    return this.#page(visit, status, { returnTo: isLocalUrl(wanted) ? wanted : '/', wait });
  }

  serve(visit: Visit, passFor: number): void {
    const res = visit.res as ServerResponse;
    this.#serve(visit, res, passFor).catch((error) => this.replies.failed(res, 500, error));
  }

  async #serve(visit: Visit, res: ServerResponse, passFor: number): Promise<void> {
    if (this.#errands.add('errands', visit.key, MINUTE, this.context.now()) > ERRANDS_A_MINUTE) {
      res.setHeader('Retry-After', 60);
      return this.replies.text(res, 429, 'Too many tries. Wait a minute.');
    }
    if (visit.method === 'POST') return this.#takeAnswer(visit, res, passFor);
    const { script } = this.provider;
    if (!('file' in script)) return this.replies.text(res, 404);
    this.#script ??= await readFile(script.file);
    res.setHeader('Content-Type', 'text/javascript; charset=utf-8');
    res.setHeader('Cache-Control', 'private, max-age=3600');
    res.end(this.#script);
  }

  async #takeAnswer(visit: Visit, res: ServerResponse, passFor: number): Promise<void> {
    const form = await readForm(visit.req as Request, LARGEST_ANSWER).catch(() => undefined);
    if (!form) {
      if (visit.req?.httpVersionMajor === 1) res.setHeader('Connection', 'close');
      return this.replies.text(res, 413, 'The answer is larger than 32 kB.');
    }
    const returnTo = form.get('returnTo') ?? '/';
    if (!isLocalUrl(returnTo)) return this.replies.text(res, 400, 'The return URL must be a path on this site.');
    const about = this.#about(visit);
    let solved: boolean;
    try {
      solved = await this.#redeem(form.get(this.provider.field), about);
    } catch {
      return this.#page(visit, 503, { returnTo, problem: 'unavailable' });
    }
    this.context.events.emit('challenge', { ip: about.ip, solved });
    if (!solved) return this.#page(visit, 403, { returnTo, problem: 'wrong' });
    this.#cookie.issue(visit, about.now, passFor);
    res.setHeader('Location', returnTo);
    for (const client of [visit.key, visit.session]) this.replies.refusals.delete(client);
    this.replies.text(res, 303);
  }

  /** Rejects if the provider or the store is down: without the store, a solution could be used on every process. */
  async #redeem(answer: string | null, about: ChallengeContext): Promise<boolean> {
    if (!answer) return false;
    const solution = await this.provider.verify(answer, about).catch((error) => {
      this.context.warn(
        'FIREWALL_CHALLENGE_FAILED',
        `An answer could not be checked: ${JSON.stringify(String(error))}`,
      );
      throw error;
    });
    if (!solution) return false;
    const entry = { value: '{"v":1}', expiresAt: about.now + REMEMBER_FOR };
    const [space, key] = [this.context.link.space('solved'), hash('sha256', solution)];
    return (await this.context.link.call((store, now) => store.swap(space, key, undefined, entry, now))) === true;
  }

  async #page(visit: Visit, status: number, data: object): Promise<void> {
    const { script, origins } = this.provider;
    const widget = await this.provider.widget(this.#about(visit));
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
    await this.replies.page(visit.res as ServerResponse, status, 'challenge', all, policy);
  }

  #about({ ip, key }: Visit): ChallengeContext {
    const keys = this.signer.signWithEach(['challenge', key]);
    return { ip: ip === undefined ? '' : formatIp(ip), now: this.context.now(), keys };
  }
}

import { hash, randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { LockoutError } from '../errors.js';
import { type Cookie, readCookie } from '../http/cookies.js';
import type { Exchange } from '../http/exchange.js';
import type { Texts } from '../http/messages.js';
import { jsonReply, type Reply, scriptReply, textReply } from '../http/reply.js';
import type { CspDirectives } from '../http/views.js';
import { MINUTE } from '../options/duration.js';
import type { Signer } from '../options/secret.js';
import { LocalCounters } from '../sync/local-counters.js';
import type { StoreLink } from '../sync/store-link.js';
import type { ChallengeContext, ChallengeProvider } from './provider.js';

export const MAX_ANSWER_BYTES = 32 * 1024;
/** From one client to one process. Each costs a key derivation or a call to a service. */
const MAX_TRIES_A_MINUTE = 60;
/** Longer than a solution lives, with room for clocks that disagree. */
const REMEMBER_FOR = 20 * MINUTE;

/** `key` is that of the address `ip`. What is made for one client is worthless to another. */
export type Client = { readonly ip: string; readonly key: string };

/** The flow's own requests: an answer, the widget's script and its worker, and a new challenge for an old widget. */
export type ChallengeRoute = 'answer' | 'script' | 'worker' | 'widget';

/** What views/parts/challenge-widget.eta takes, and the Content-Security-Policy that lets it run. */
export interface Widget {
  readonly data: {
    widget: { tag: string; attributes: Record<string, string> };
    nonce: string;
    script: { src: string; module: boolean };
  };
  readonly policy: CspDirectives;
}

interface ChallengeSetup {
  readonly provider: ChallengeProvider;
  readonly signer: Signer;
  readonly link: StoreLink;
  readonly events: { warn(code: string, message: string): void };
  /** The name of the query that marks the flow's own requests. */
  readonly query: string;
  /** The name of the cookie that a solution earns. */
  readonly cookie: string;
  /** The code of the warning for an answer that could not be checked. */
  readonly failureCode: string;
}

/** A challenge from its widget to the pass that it earns, for the firewall and the login pages alike. */
export class ChallengeFlow {
  // Queries on the page's own path reach the flow wherever it is mounted, and take no route from the application.
  readonly answerUrl: string;
  /** The form field that carries the answer. */
  readonly field: string;
  readonly #tries = new LocalCounters(100_000);
  readonly #marker: string;
  #script: string | undefined;

  constructor(private readonly setup: ChallengeSetup) {
    this.#marker = `?${setup.query}=`;
    this.answerUrl = `${this.#marker}answer`;
    this.field = setup.provider.field;
  }

  /** Which of the flow's own requests this is, if any. */
  routeOf({ method, target }: Pick<Exchange, 'method' | 'target'>): ChallengeRoute | undefined {
    const at = target.lastIndexOf(this.#marker);
    if (at < 0) return undefined;
    const route = target.slice(at + this.#marker.length) as ChallengeRoute;
    const known = method === 'POST' ? ['answer'] : method === 'GET' ? ['script', 'worker', 'widget'] : [];
    return known.includes(route) ? route : undefined;
  }

  /** A new challenge. `pageUrl` leads to the flow, where the page's own URL may not. */
  async widget(client: Client, texts: Texts, pageUrl = ''): Promise<Widget> {
    const { provider } = this.setup;
    const scriptUrl = `${pageUrl}${this.#marker}script`;
    const widget = await provider.widget({ ...this.#contextFor(client), page: { texts, scriptUrl } });
    const nonce = randomBytes(16).toString('base64');
    const outside = provider.origins.join(' ');
    const policy = {
      'script-src': `'nonce-${nonce}' ${outside}`,
      'style-src': outside ? `'self' 'unsafe-inline' ${outside}` : `'self' 'nonce-${nonce}'`,
      'worker-src': "blob: 'self'",
      // ALTCHA renews its challenge there, and Turnstile's pre-clearance calls the site too.
      'connect-src': `'self' ${outside}`.trim(),
      ...(outside && { 'frame-src': outside }),
      // Browsers apply it to redirects too, and the page that follows may send its visitor on to another site.
      'form-action': false,
    } as const;
    const { script } = provider;
    const source = 'file' in script ? { src: scriptUrl, module: true } : { src: script.url, module: false };
    return { data: { widget, nonce, script: source }, policy };
  }

  /** Answers any of the flow's own requests but an answer. */
  async serve(route: ChallengeRoute, client: Client, texts: Texts): Promise<Reply> {
    if (route === 'widget') return jsonReply(200, (await this.widget(client, texts)).data.widget);
    const { script } = this.setup.provider;
    if (!('file' in script)) return textReply(404);
    if (route === 'worker') return script.loadWorker ? scriptReply(await script.loadWorker()) : textReply(404);
    this.#script ??= await (script.load?.() ?? readFile(script.file, 'utf8'));
    return scriptReply(this.#script);
  }

  /** Counts a try, and gives whether the client may make it. */
  admit({ key }: Pick<Client, 'key'>): boolean {
    return this.#tries.add('tries', key, MINUTE, this.setup.link.now()) <= MAX_TRIES_A_MINUTE;
  }

  forgetTries({ key }: Pick<Client, 'key'>): void {
    this.#tries.clear('tries', key);
  }

  /** The id of the solution, if the answer is right. Rejects with `CHALLENGE_UNAVAILABLE` if the provider cannot tell. */
  async verify(client: Client, answer: string | null | undefined): Promise<string | undefined> {
    const { provider, events, failureCode } = this.setup;
    if (!answer || answer.length > MAX_ANSWER_BYTES) return undefined;
    try {
      const solution = await provider.verify(answer, this.#contextFor(client));
      return solution ? hash('sha256', solution) : undefined;
    } catch (cause) {
      events.warn(failureCode, `An answer could not be checked: ${JSON.stringify(String(cause))}`);
      const message = 'The check cannot be confirmed just now. Try again in a moment.';
      throw new LockoutError(message, 'CHALLENGE_UNAVAILABLE', 503, { cause });
    }
  }

  /** Whether this is the solution's first use, over all processes. Rejects if the store is down. */
  async spend(solution: string): Promise<boolean> {
    const { link } = this.setup;
    const entry = { value: '{"v":1}', expiresAt: link.now() + REMEMBER_FOR };
    return (
      (await link.call((store, now) => store.swap(link.space('solved'), solution, undefined, entry, now))) === true
    );
  }

  /** The cookie is `1.<end>.<fields…>.<signature>`. The signature also covers the client. */
  issuePass({ key }: Pick<Client, 'key'>, passFor: number, fields: readonly string[] = []): Cookie {
    const { signer, link, cookie } = this.setup;
    const signed = [String(Math.floor(link.now() + passFor)), ...fields];
    const signature = signer.sign(['pass', '1', key, ...signed]);
    return { name: cookie, value: ['1', ...signed, signature].join('.'), maxAge: passFor };
  }

  /** The fields that it was issued with, if the request holds a valid pass. */
  readPass(exchange: Exchange, { key }: Pick<Client, 'key'>): string[] | undefined {
    const { signer, link, cookie } = this.setup;
    const value = readCookie(exchange, cookie);
    if (value === undefined) return undefined;
    const [version, until = '', ...fields] = value.split('.');
    const signature = fields.pop() ?? '';
    const current = version === '1' && Number(until) > link.now();
    return current && signer.verify(signature, ['pass', '1', key, until, ...fields]) ? fields : undefined;
  }

  clearPass(): Cookie {
    return { name: this.setup.cookie, value: '', maxAge: 0 };
  }

  #contextFor({ ip, key }: Client): ChallengeContext {
    const { signer, link, events } = this.setup;
    const keys = signer.signWithEach(['challenge', key]);
    return { ip, now: link.now(), keys, warn: (code, message) => events.warn(code, message) };
  }
}

import { addressKey } from '../../address/key.js';
import {
  ChallengeFlow,
  type ChallengeRoute,
  type Client,
  MAX_ANSWER_BYTES,
  type Widget,
} from '../../challenge/flow.js';
import type { ChallengeProvider } from '../../challenge/provider.js';
import { readForm } from '../../http/body.js';
import type { Cookie } from '../../http/cookies.js';
import type { Exchange } from '../../http/exchange.js';
import type { Reply } from '../../http/reply.js';
import type { LockoutInternals } from '../../lockout/internals.js';
import { MINUTE } from '../../options/duration.js';
import type { Signer } from '../../options/secret.js';
import { RecencyMap } from '../../stores/memory/recency.js';
import type { WidgetJson } from '../flow.js';
import { type LoginViews, PAGES_QUERY } from './render.js';

/** With the ten minutes of a solution, this must end before the store forgets that the solution was used. */
const PASS_FOR = 5 * MINUTE;
const MAX_REMEMBERED = 100_000;

/**
 * Lets one solution buy one password check. It comes in the login form itself or, since an application's own form
 * may have no widget, in a cookie that the challenge page has set.
 */
export class LoginChallenge {
  readonly flow: ChallengeFlow;
  readonly field: string;
  inForm = false;
  /** The solutions that this process has seen used, which is all there is to go by in an outage. */
  readonly #spent = new RecencyMap<true>();

  constructor(
    provider: ChallengeProvider,
    signer: Signer,
    private readonly internals: Pick<LockoutInternals, 'settings' | 'events' | 'link'>,
    private readonly views: LoginViews,
  ) {
    const { settings, events, link } = internals;
    const names = { query: PAGES_QUERY, cookie: `lockout_challenge.${settings.namespace}` };
    this.flow = new ChallengeFlow({ provider, signer, link, events, ...names, failureCode: 'CHALLENGE_FAILED' });
    this.field = provider.field;
  }

  /** `pageUrl` leads to the pages, for a widget that stands on a page of the application's. */
  widget(exchange: Exchange, pageUrl?: string): Promise<Widget> {
    return this.flow.widget(clientOf(exchange), this.views.texts(exchange), pageUrl);
  }

  async asJson(exchange: Exchange): Promise<WidgetJson> {
    const { widget, script } = (await this.widget(exchange, this.views.origin + this.views.anyPagePath(exchange))).data;
    return { field: this.field, script: script.src, ...widget };
  }

  serve(exchange: Exchange, route: ChallengeRoute): Promise<Reply> {
    return this.flow.serve(route, clientOf(exchange), this.views.texts(exchange));
  }

  holdsPass(exchange: Exchange): boolean {
    return this.flow.readPass(exchange, clientOf(exchange)) !== undefined;
  }

  holdsSolution(exchange: Exchange): boolean {
    return this.#answerIn(exchange) !== undefined || this.holdsPass(exchange);
  }

  /** Takes the challenge page's form. A right answer earns the pass, and is not spent until the login. */
  async takeAnswer(exchange: Exchange): Promise<Cookie | undefined> {
    const client = clientOf(exchange);
    const form = await readForm(exchange, MAX_ANSWER_BYTES);
    const solution = await this.#verify(client, form.get(this.flow.field));
    return solution ? this.flow.issuePass(client, PASS_FOR, [solution]) : undefined;
  }

  async spendSolution(exchange: Exchange, cookies: Cookie[]): Promise<boolean> {
    const client = clientOf(exchange);
    const [passed] = this.flow.readPass(exchange, client) ?? [];
    if (passed) cookies.push(this.flow.clearPass());
    const spent = await this.#spend(passed ?? (await this.#verify(client, this.#answerIn(exchange))));
    // Only fruitless answers count against a client.
    if (spent) this.flow.forgetTries(client);
    return spent;
  }

  #answerIn({ body }: Exchange): string | undefined {
    const answer = body?.[this.flow.field];
    return typeof answer === 'string' && answer !== '' ? answer : undefined;
  }

  async #verify(client: Client, answer: string | null | undefined): Promise<string | undefined> {
    return this.flow.admit(client) ? this.flow.verify(client, answer) : undefined;
  }

  async #spend(solution: string | undefined): Promise<boolean> {
    if (!solution || this.#spent.get(solution)) return false;
    this.#spent.set(solution, true);
    this.#spent.trim(MAX_REMEMBERED);
    try {
      return await this.flow.spend(solution);
    } catch (error) {
      if (this.internals.settings.onStoreError === 'fallback') return true;
      this.#spent.delete(solution);
      throw error;
    }
  }
}

function clientOf({ address = '' }: Exchange): Client {
  const key = addressKey(address);
  return key === undefined ? { ip: '', key: '' } : { ip: address, key };
}

import type { IncomingMessage, ServerResponse } from 'node:http';
import { addressKey } from '../address/key.js';
import { PassCookie } from '../challenge/pass-cookie.js';
import type { ChallengeContext, ChallengeProvider } from '../challenge/provider.js';
import { MAX_ANSWER_BYTES, MAX_ANSWERS_A_MINUTE, Solutions } from '../challenge/solutions.js';
import { LockoutError } from '../errors.js';
import { LocalCounters } from '../firewall/counting/local-counters.js';
import { readForm } from '../http/body.js';
import { clientAddress } from '../http/client-address.js';
import { responseOf } from '../http/response.js';
import type { LockoutInternals } from '../lockout/internals.js';
import { MINUTE } from '../options/duration.js';
import type { Signer } from '../options/secret.js';
import { RecencyMap } from '../stores/memory/recency.js';

/** With the ten minutes of a solution, this must end before the store forgets that the solution was used. */
const PASS_FOR = 5 * MINUTE;
const MAX_REMEMBERED = 100_000;

/**
 * Lets one solution buy one password check. It comes in the login form itself or, since an application's own form
 * has no widget, in a cookie that the challenge page has set.
 */
export class LoginChallenge {
  readonly #solutions: Solutions;
  readonly #pass: PassCookie;
  /** By client, since its last solution. */
  readonly #answers = new LocalCounters(MAX_REMEMBERED);
  /** The solutions that this process has seen used, which is all there is to go by in an outage. */
  readonly #spent = new RecencyMap<true>();

  constructor(
    private readonly provider: ChallengeProvider,
    signer: Signer,
    private readonly internals: Pick<LockoutInternals, 'settings' | 'events' | 'link'>,
  ) {
    const { settings, events, link } = internals;
    this.#solutions = new Solutions(provider, signer, link, events, (message) =>
      events.warn('CHALLENGE_FAILED', message),
    );
    this.#pass = new PassCookie(signer, `lockout_challenge.${settings.namespace}`, settings.now);
  }

  contextFor(req: object): ChallengeContext {
    return this.#solutions.contextFor(clientAddress(req) ?? '', clientOf(req));
  }

  holdsPass(req: object): boolean {
    return this.#pass.read(req, clientOf(req)) !== undefined;
  }

  holdsSolution(req: object): boolean {
    return this.#answerIn(req) !== undefined || this.holdsPass(req);
  }

  /** Takes the challenge page's form. A right answer earns the cookie, and is not spent until the login. */
  async takeAnswer(req: IncomingMessage, res: ServerResponse): Promise<boolean> {
    const form = await readForm(req, MAX_ANSWER_BYTES);
    const solution = await this.#verify(req, form.get(this.provider.field));
    if (solution) this.#pass.issue(req, res, clientOf(req), PASS_FOR, [solution]);
    return solution !== undefined;
  }

  /** Uses up the solution that a login request holds, and gives whether it was a right and unused one. */
  async spendSolution(req: object): Promise<boolean> {
    const [passed] = this.#pass.read(req, clientOf(req)) ?? [];
    const res = responseOf(req);
    if (passed && res) this.#pass.clear(req, res);
    const spent = await this.#spend(passed ?? (await this.#verify(req, this.#answerIn(req) ?? null)));
    if (spent) this.#answers.clear('answers', clientOf(req));
    return spent;
  }

  #answerIn(req: { body?: Record<string, unknown> }): string | undefined {
    const answer = req.body?.[this.provider.field];
    return typeof answer === 'string' && answer !== '' ? answer : undefined;
  }

  async #verify(req: object, answer: string | null): Promise<string | undefined> {
    const context = this.contextFor(req);
    if (this.#answers.add('answers', clientOf(req), MINUTE, context.now) > MAX_ANSWERS_A_MINUTE) return undefined;
    return this.#solutions.verify(answer, context).catch((cause) => {
      const message = 'The check cannot be confirmed just now. Try again in a moment.';
      throw new LockoutError(message, 'CHALLENGE_UNAVAILABLE', 503, { cause });
    });
  }

  async #spend(solution: string | undefined): Promise<boolean> {
    if (!solution || this.#spent.get(solution)) return false;
    this.#spent.set(solution, true);
    this.#spent.trim(MAX_REMEMBERED);
    try {
      return await this.#solutions.spend(solution);
    } catch (error) {
      if (this.internals.settings.onStoreError === 'fallback') return true;
      this.#spent.delete(solution);
      throw error;
    }
  }
}

function clientOf(req: object): string {
  return addressKey(clientAddress(req) ?? '') ?? '';
}

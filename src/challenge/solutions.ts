import { hash } from 'node:crypto';
import { MINUTE } from '../options/duration.js';
import type { Signer } from '../options/secret.js';
import type { StoreLink } from '../sync/store-link.js';
import type { ChallengeContext, ChallengeProvider } from './provider.js';

export const MAX_ANSWER_BYTES = 32 * 1024;
/** From one client to one process. Each costs a key derivation or a call to a service. */
export const MAX_ANSWERS_A_MINUTE = 60;
/** Longer than a solution lives, with room for clocks that disagree. */
const REMEMBER_FOR = 20 * MINUTE;

/** Checks answers to challenges, and lets each solution be used once. */
export class Solutions {
  /** `warnOfFailure` hears of an answer that could not be checked. */
  constructor(
    private readonly provider: ChallengeProvider,
    private readonly signer: Signer,
    private readonly link: StoreLink,
    private readonly events: { warn(code: string, message: string): void },
    private readonly warnOfFailure: (message: string) => void,
  ) {}

  /** `client` is the key of the address `ip`. What is made for one client is worthless to another. */
  contextFor(ip: string, client: string): ChallengeContext {
    const keys = this.signer.signWithEach(['challenge', client]);
    return { ip, now: this.link.now(), keys, warn: (code, message) => this.events.warn(code, message) };
  }

  /** The id of the solution, if the answer is right. Rejects if the provider cannot tell. */
  async verify(answer: string | null, context: ChallengeContext): Promise<string | undefined> {
    if (!answer || answer.length > MAX_ANSWER_BYTES) return undefined;
    try {
      const solution = await this.provider.verify(answer, context);
      return solution ? hash('sha256', solution) : undefined;
    } catch (error) {
      this.warnOfFailure(`An answer could not be checked: ${JSON.stringify(String(error))}`);
      throw error;
    }
  }

  /** Whether this is the solution's first use, over all processes. Rejects if the store is down. */
  async spend(id: string): Promise<boolean> {
    const space = this.link.space('solved');
    const entry = { value: '{"v":1}', expiresAt: this.link.now() + REMEMBER_FOR };
    return (await this.link.call((store, now) => store.swap(space, id, undefined, entry, now))) === true;
  }
}

import { randomInt } from 'node:crypto';
import type { Lockout } from '../lockout/types.js';
import { MINUTE } from '../options/duration.js';

const MAX_PENDING = 200;
const MAX_PENDING_PER_CLIENT = 10;
const MAX_DELAY = 250;

type Send = (link: { username: string; url: string }) => unknown;
type Warn = (code: string, message: string) => void;

/** Makes and sends unlock links after the reply has gone, so that the reply says nothing about the name. */
export class UnlockLinkSender {
  readonly #lockout: Lockout;
  readonly #send: Send;
  readonly #warn: Warn;
  /** Each request in hand, and the client that it came from. */
  readonly #pending = new Set<{ client: string | undefined }>();

  constructor(lockout: Lockout, send: Send, warn: Warn) {
    this.#lockout = lockout;
    this.#send = send;
    this.#warn = warn;
  }

  /** `pageUrl` is the link without its token. */
  add(typed: string, pageUrl: string, client: string | undefined): void {
    const own = [...this.#pending].filter((other) => other.client === client).length;
    if (this.#pending.size >= MAX_PENDING || own >= MAX_PENDING_PER_CLIENT) {
      this.#warn(
        'UNLOCK_LINKS_DROPPED',
        `Requests for unlock links were dropped: ${MAX_PENDING} may be in hand at once, ${MAX_PENDING_PER_CLIENT} from one ` +
          'address. Either someone is flooding the form, or sendUnlockLink is slow.',
      );
      return;
    }
    const request = { client };
    this.#pending.add(request);
    // A mailer that hangs must not hold its place for good.
    const deadline = setTimeout(() => this.#pending.delete(request), MINUTE).unref();
    const run = async (): Promise<void> => {
      await this.#deliver(typed, pageUrl);
      clearTimeout(deadline);
      this.#pending.delete(request);
    };
    // Begun at once, the work would show in the timing of the asker's next request.
    setTimeout(run, randomInt(1, MAX_DELAY)).unref();
  }

  async #deliver(typed: string, pageUrl: string): Promise<void> {
    try {
      // The account's own name, since a look-alike spelling could lead the application to another mailbox.
      const { username } = await this.#lockout.status(typed);
      const token = await this.#lockout.createUnlockToken(typed);
      if (token !== null) await this.#send({ username, url: `${pageUrl}?token=${encodeURIComponent(token)}` });
    } catch (error) {
      this.#warn(
        'UNLOCK_LINK_FAILED',
        `An unlock link could not be made or sent (${errorCode(error)}). To see more, catch errors in sendUnlockLink.`,
      );
    }
  }
}

/** Never the message: a mailer's may quote the mail, in an encoding that no search for the token would find. */
function errorCode(error: unknown): string {
  const { code, name } = Object(error) as { code?: unknown; name?: unknown };
  return [code, name].find((word): word is string => typeof word === 'string' && /^\w{1,30}$/.test(word)) ?? 'unknown';
}

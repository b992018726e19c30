import { randomInt } from 'node:crypto';
import { addressKey } from '../../address/key.js';
import type { LockoutInternals } from '../../lockout/internals.js';
import type { Names } from '../../lockout/names.js';
import type { Lockout } from '../../lockout/types.js';
import { MINUTE } from '../../options/duration.js';

const MAX_PENDING = 200;
const MAX_PENDING_PER_CLIENT = 10;
const MAX_DELAY = 250;

type Send = (link: { username: string; url: string }) => unknown;

/** Makes and sends unlock links after the reply has gone, so that the reply says nothing about the name. */
export class UnlockLinkSender {
  /** Each request in hand, and the client that it came from. */
  readonly #pending = new Set<{ client: string | undefined }>();

  constructor(
    private readonly lockout: Lockout,
    private readonly internals: Pick<LockoutInternals, 'lookup' | 'events' | 'link'>,
    private readonly send: Send,
  ) {}

  /** `ip` is the asker's address, and `pageUrl` the link without its token. */
  add(names: Names, ip: string | undefined, pageUrl: string): void {
    const client = ip && addressKey(ip);
    const own = [...this.#pending].filter((other) => other.client === client).length;
    if (this.#pending.size >= MAX_PENDING || own >= MAX_PENDING_PER_CLIENT) {
      this.internals.events.warn(
        'UNLOCK_LINKS_DROPPED',
        `Requests for unlock links were dropped: ${MAX_PENDING} may be in hand at once, ` +
          `${MAX_PENDING_PER_CLIENT} from one address. Either someone is flooding the form, or sendUnlockLink is slow.`,
      );
      return;
    }
    const request = { client };
    this.#pending.add(request);
    // A mailer that hangs must not hold its place for good.
    const deadline = setTimeout(() => this.#pending.delete(request), MINUTE).unref();
    const run = async (): Promise<void> => {
      // Begun at once, the work would show in the timing of the asker's next request.
      await new Promise((resolve) => setTimeout(resolve, randomInt(1, MAX_DELAY)));
      await this.#deliver(names, ip, pageUrl);
      clearTimeout(deadline);
      this.#pending.delete(request);
    };
    this.internals.link.background.add(run());
  }

  /** The one spelling that leads where a login does. Under `nameOf`, what was typed may not: `acme/ admin`. */
  async #spellingOf({ typed, name }: Names): Promise<string> {
    const { lookup } = this.internals;
    return lookup.namesOf(typed).name === name || (await lookup.find(typed)) ? typed : name;
  }

  async #deliver(names: Names, ip: string | undefined, pageUrl: string): Promise<void> {
    try {
      const spelling = await this.#spellingOf(names);
      // The account's own name, since a look-alike spelling could lead the application to another mailbox.
      const { username } = await this.lockout.status(spelling);
      const token = await this.lockout.createUnlockToken(spelling, { ip });
      if (token !== null) await this.send({ username, url: `${pageUrl}?token=${encodeURIComponent(token)}` });
    } catch (error) {
      this.internals.events.warn(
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

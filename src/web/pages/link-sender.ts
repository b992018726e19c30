import { randomInt } from 'node:crypto';
import { addressKey } from '../../address/key.js';
import type { LockoutInternals } from '../../lockout/internals.js';
import type { Names } from '../../lockout/names.js';
import { MINUTE } from '../../options/duration.js';
import type { UnlockLink } from './options.js';

const MAX_PENDING = 200;
const MAX_PENDING_PER_CLIENT = 10;
const MAX_DELAY = 250;
/** Longer than the delay and a usual store's answers, so that how long a place is held says nothing about the name. */
const LEAST_HOLD = 300;

/** `ip` is the asker's address, and `pageUrl` the link without its token. */
type LinkRequest = { names: Names; ip: string | undefined; admitted: boolean; pageUrl: string; locale: string };

/** Makes and sends unlock links after the reply has gone, so that the reply says nothing about the name. */
export class UnlockLinkSender {
  /** Each request whose link is being made, and the client that it came from. Mailing it holds no place. */
  readonly #pending = new Set<{ client: string | undefined }>();

  constructor(
    private readonly internals: Pick<LockoutInternals, 'links' | 'events' | 'link'>,
    private readonly send: (link: UnlockLink) => unknown,
  ) {}

  add(request: LinkRequest): void {
    const place = { client: request.ip && addressKey(request.ip) };
    const own = [...this.#pending].filter(({ client }) => client === place.client).length;
    if (this.#pending.size >= MAX_PENDING || own >= MAX_PENDING_PER_CLIENT) {
      this.internals.events.warn(
        'UNLOCK_LINKS_DROPPED',
        `Requests for unlock links were dropped: ${MAX_PENDING} may be in hand at once, ` +
          `${MAX_PENDING_PER_CLIENT} from one address. Either someone is flooding the form, or the database is slow.`,
      );
      return;
    }
    const { links, link } = this.internals;
    // Begun at once, the work would show in the timing of the asker's next request.
    const making = pause(randomInt(1, MAX_DELAY)).then(() => links.create(request.names, request));
    link.background.add(this.#deliver(making, request));

    this.#pending.add(place);
    // A lookup that hangs must not hold its place for good.
    const deadline = setTimeout(() => this.#pending.delete(place), MINUTE).unref();
    Promise.allSettled([making, pause(LEAST_HOLD)]).then(() => {
      clearTimeout(deadline);
      this.#pending.delete(place);
    });
  }

  async #deliver(making: ReturnType<LockoutInternals['links']['create']>, request: LinkRequest): Promise<void> {
    const { links, events } = this.internals;
    let token: string | undefined;
    try {
      const link = await making;
      if (!link) return;
      token = link.token;
      await this.send({
        ...link,
        url: `${request.pageUrl}?token=${encodeURIComponent(token)}`,
        locale: request.locale,
      });
    } catch (error) {
      if (token) await links.failed(token);
      events.warn(
        'UNLOCK_LINK_FAILED',
        `An unlock link could not be made or sent (${errorCode(error)}). To see more, log errors in sendUnlockLink.`,
      );
    }
  }
}

function pause(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** Never the message: a mailer's may quote the mail, in an encoding that no search for the token would find. */
function errorCode(error: unknown): string {
  const { code, name } = Object(error) as { code?: unknown; name?: unknown };
  return [code, name].find((word): word is string => typeof word === 'string' && /^\w{1,30}$/.test(word)) ?? 'unknown';
}

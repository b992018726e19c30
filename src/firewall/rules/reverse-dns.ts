import { formatIp, type Ip, parseIp } from '../../address/ip.js';
import { HOUR, MINUTE, SECOND } from '../../options/duration.js';
import { RecencyMap } from '../../stores/memory/recency.js';
import { Deadlines } from '../../sync/deadlines.js';
import type { Resolver } from '../types.js';

/** An address's names in reverse DNS, and those of them that lead back to it. Absent where DNS failed. */
export type Hostnames = { claimed?: string[]; confirmed?: string[] };

type Cached = Hostnames & { until: number };

const DEADLINE = SECOND;
const MAX_CACHED = 10_000;
const MAX_IN_FLIGHT = 64;
const MAX_NAMES = 4;

/** Reverse DNS for requests: cached, with a deadline, and with a cap on the lookups under way. */
export class ReverseDns {
  // Apart, so that a flood of nameless addresses cannot push out the crawlers.
  readonly #named = new RecencyMap<Cached>();
  readonly #nameless = new RecencyMap<Cached>();
  readonly #inFlight = new Map<string, Promise<Hostnames>>();
  readonly #deadlines = new Deadlines();

  constructor(
    private readonly resolver: Resolver,
    private readonly now: () => number,
    private readonly warn: (code: string, message: string) => void,
  ) {}

  /** Answers at once if it can. The promise never rejects. */
  of(ip: Ip): Hostnames | Promise<Hostnames> {
    const address = formatIp(ip);
    const now = this.now();
    const known = this.#named.get(address) ?? this.#nameless.get(address);
    if (known && known.until > now) return known;
    const running = this.#inFlight.get(address);
    if (running) return running;
    if (this.#inFlight.size >= MAX_IN_FLIGHT) {
      this.warn(
        'FIREWALL_DNS_BUSY',
        `${MAX_IN_FLIGHT} reverse DNS lookups are under way, so "hostname" does not match new addresses for now. ` +
          'Put a cheaper condition, such as userAgent, beside it.',
      );
      return known ?? {};
    }
    const lookup = this.#lookUp(ip, address);
    const answer = this.#deadlines.race(lookup, DEADLINE, () => new Error('late')).catch((): Hostnames => ({}));
    this.#inFlight.set(address, answer);
    // A lookup that is late still loads the resolver, so it keeps its place for a while, and its answer is kept.
    const giveUp = new Promise<Hostnames>((resolve) => {
      const timer = setTimeout(resolve, 30 * SECOND, {}).unref();
      lookup.then(resolve).finally(() => clearTimeout(timer));
    });
    giveUp.then((names) => this.#keep(address, names));
    return answer;
  }

  #keep(address: string, names: Hostnames): void {
    this.#inFlight.delete(address);
    this.#named.delete(address);
    const named = Boolean(names.confirmed?.length);
    const life = named ? HOUR : names.confirmed ? 10 * MINUTE : 30 * SECOND;
    const cache = named ? this.#named : this.#nameless;
    cache.set(address, { ...names, until: this.now() + life });
    cache.trim(MAX_CACHED);
  }

  async #lookUp(ip: Ip, address: string): Promise<Hostnames> {
    let found = await ask(() => this.resolver.reverse(address));
    // `reverse` reports a server's failure as "not found", which `resolvePtr` tells apart.
    if (found?.length === 0) found = await ask(async () => (await this.resolver.resolvePtr?.(pointerName(ip))) ?? []);
    if (!found) return {};
    const claimed = found.slice(0, MAX_NAMES).map((name) => name.toLowerCase().replace(/\.$/, ''));
    const forward = typeof ip === 'number' ? 'resolve4' : 'resolve6';
    const answers = await Promise.all(claimed.map((name) => ask(() => this.resolver[forward](name))));
    const confirmed = claimed.filter((_, index) => answers[index]?.some((one) => parseIp(one) === ip));
    return confirmed.length === 0 && answers.includes(undefined) ? { claimed } : { claimed, confirmed };
  }
}

function pointerName(ip: Ip): string {
  if (typeof ip === 'string') return `${[...ip].reverse().join('.')}.ip6.arpa`;
  return `${formatIp(ip).split('.').reverse().join('.')}.in-addr.arpa`;
}

/** No records is an answer; `undefined` is a failure. */
async function ask(query: () => Promise<string[]>): Promise<string[] | undefined> {
  try {
    return (await query()).map(String);
  } catch (error) {
    const code = (error as NodeJS.ErrnoException | undefined)?.code;
    return code === 'ENOTFOUND' || code === 'ENODATA' ? [] : undefined;
  }
}

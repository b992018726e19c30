import type { ServerResponse } from 'node:http';
import { outcomeOf, type Watcher } from '../../hosts/node/outcome.js';
import type { Request, RequestFacts } from '../request/facts.js';
import type { Rule } from '../rules/active-rules.js';

interface OutcomeCounter {
  countOutcome(facts: RequestFacts, rules: readonly Rule[]): void;
  rank(watcher: OutcomeWatcher): void;
}

/** What one firewall remembers of a request that rules matched: which they were, and which wait to see how it ends. */
export class OutcomeWatcher implements Watcher {
  /** Whether the request is in the rankings of what rules counted. */
  ranked = false;
  readonly #matched: Rule[] = [];
  /** Each leaves the list as it counts, so none counts twice. */
  #waiting: readonly Rule[] = [];
  #ended = false;

  private constructor(
    private readonly counter: OutcomeCounter,
    readonly facts: RequestFacts,
    private readonly failureStatuses: readonly number[],
  ) {}

  static of(counter: OutcomeCounter, facts: RequestFacts, failureStatuses: readonly number[]): OutcomeWatcher {
    const outcome = outcomeOf(facts.req as Request);
    outcome.watchers ??= [];
    const { watchers } = outcome;
    for (const one of watchers) if (one instanceof OutcomeWatcher && one.counter === counter) return one;
    const watcher = new OutcomeWatcher(counter, facts, failureStatuses);
    watchers.push(watcher);
    return watcher;
  }

  /** Gives those of `rules` that are new to this request: the middleware may be mounted twice on its route. */
  admit(rules: readonly Rule[]): readonly Rule[] {
    const fresh = rules.filter(({ id }) => !this.#matched.some((rule) => rule.id === id));
    this.#matched.push(...fresh);
    return fresh;
  }

  awaitOutcome(rules: readonly Rule[]): void {
    const res = this.facts.res as ServerResponse;
    const first = this.#waiting.length === 0;
    this.#waiting = [...this.#waiting, ...rules];
    if (res.closed) this.#review();
    else if (first) res.on('close', () => this.#review());
  }

  /** The firewall's own refusal is no failure, abort or status. */
  cancel(): void {
    this.#waiting = [];
  }

  onFailed(): void {
    if (this.#ended) this.#review();
  }

  #review(): void {
    this.#ended = true;
    const req = this.facts.req as Request;
    const res = this.facts.res as ServerResponse;
    const met = this.#waiting.filter(({ count }) => {
      if (count === 'failures') return isFailure(req, res, this.failureStatuses);
      return count === 'aborts' ? clientLeftEarly(req, res) : (count as number[]).includes(sentStatus(res));
    });
    this.#waiting = this.#waiting.filter((rule) => rule.count === 'failures' && !met.includes(rule));
    if (met.length === 0) return;
    this.counter.countOutcome(this.facts, met);
    this.counter.rank(this);
  }
}

/** The status line and headers as they were sent. It is the only record of those that were given to `writeHead`. */
function sentHead(res: ServerResponse): string {
  return (res as { _header?: string | null })._header ?? '';
}

/** The status that was sent, or 0. Under @fastify/express, `headersSent` is false of Fastify's own replies. */
function sentStatus(res: ServerResponse): number {
  return res.headersSent || sentHead(res) ? res.statusCode : 0;
}

function isFailure(req: Request, res: ServerResponse, failureStatuses: readonly number[]): boolean {
  const status = sentStatus(res);
  if (outcomeOf(req).failed) return true;
  return failureStatuses.includes(status) && !(status === 401 && asksForCredentials(req, res));
}

/** Clients of HTTP Basic and Digest first ask without credentials, and send them once they are told to. */
function asksForCredentials(req: Request, res: ServerResponse): boolean {
  if (req.headers.authorization || (req.body as { password?: unknown } | undefined)?.password) return false;
  return res.hasHeader('www-authenticate') || /^www-authenticate:/im.test(sentHead(res));
}

/** A connection that the server itself cut, after an error or a timeout, is not the client's doing. */
function clientLeftEarly({ socket, httpVersionMajor, aborted }: Request, res: ServerResponse): boolean {
  if (httpVersionMajor === 2) return aborted;
  if (res.writableFinished) return false;
  const code = (socket?.errored as NodeJS.ErrnoException | null | undefined)?.code;
  return socket?.readableEnded || (!res.errored && (code === 'ECONNRESET' || code === 'EPIPE'));
}

import { type ServerResponse, STATUS_CODES } from 'node:http';
import type { CspDirectives, PageRenderer } from '../../http/views.js';
import { describeWait } from '../../http/wait.js';
import { RecencyMap } from '../../stores/memory/recency.js';
import type { FirewallEmitter } from '../types.js';
import type { Refusal } from './decide.js';
import type { RequestFacts } from './facts.js';

const MAX_CLIENTS = 100_000;

/** What the firewall itself says to clients. */
export class Replies {
  /** By client: how often the ban that ends at `until` has turned it away. */
  readonly refusals = new RecencyMap<{ until: number; count: number }>();
  #views: Promise<PageRenderer> | undefined;

  constructor(
    private readonly folder: string | undefined,
    private readonly events: FirewallEmitter,
  ) {}

  refusalsOf(client: string, { until }: Refusal): number {
    const known = this.refusals.get(client);
    return known?.until === until ? known.count : 0;
  }

  /** Gives the count with this one. */
  countRefusal(client: string, { until }: Refusal): number {
    const known = this.refusals.get(client);
    if (known?.until === until) return ++known.count;
    this.refusals.set(client, { until, count: 1 });
    this.refusals.trim(MAX_CLIENTS);
    return 1;
  }

  /** As a page, as JSON or as a line of text, whichever the client takes. It does not name the rule. */
  async banned({ headers, res }: RequestFacts, { status, until }: Refusal, now: number): Promise<void> {
    const accept = headers.accept ?? '';
    const { wait, waitSeconds } = describeWait(until - now);
    const detail = wait ? `You are blocked. Try again in ${wait}.` : 'You are blocked.';
    if (accept.includes('text/html'))
      return this.page(res as ServerResponse, status, 'firewall-banned', { status, wait, waitSeconds });
    if (!accept.includes('json')) return this.text(res as ServerResponse, status, detail);
    const problem = { title: STATUS_CODES[status], status, detail, code: status === 429 ? 'RATE_LIMITED' : 'BANNED' };
    this.text(res as ServerResponse, status, JSON.stringify(problem), 'application/problem+json');
  }

  text(res: ServerResponse, status: number, body = '', type = 'text/plain; charset=utf-8'): void {
    if (res.headersSent) return void res.end();
    res.statusCode = status;
    res.setHeader('Cache-Control', 'no-store');
    if (body) res.setHeader('Content-Type', type);
    res.end(body);
  }

  async page(res: ServerResponse, status: number, name: string, data: object, policy?: CspDirectives): Promise<void> {
    this.#views ??= import('../../http/views.js').then(
      ({ PageRenderer }) => new PageRenderer('createFirewall', { folder: this.folder }),
    );
    (await this.#views).send(res, status, name, data, policy);
  }

  /** A page that cannot be made must still refuse. */
  failed(res: ServerResponse, status: number, error: unknown): void {
    this.events.warn('FIREWALL_PAGE_FAILED', `A page of the firewall failed with ${JSON.stringify(String(error))}.`);
    this.text(res, status, STATUS_CODES[status]);
  }
}

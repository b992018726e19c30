import { MINUTE } from '../options/duration.js';
import type { Store } from '../stores/contract.js';
import { AuditLog } from './audit-log.js';
import { BackgroundTasks, Pruner } from './background.js';
import { CircuitBreaker } from './circuit-breaker.js';
import { HourlyTotals } from './hourly-totals.js';

interface StoreLinkOptions {
  store: Store;
  /** Begins the name of each space and log, such as `lockout:default`. */
  name: string;
  now(): number;
  auditRetention: number;
  storeTimeout: number;
  /** Is handed all work that outlasts a reply. It must not throw. */
  waitUntil?(work: Promise<unknown>): void;
  /** Emits the `storeError` event, and gives whether anybody listens for it. */
  emitError(error: unknown): boolean;
  /** Called if nobody does, with a message that lacks only what the outage means to the owner. */
  warnOfOutage(message: string): void;
}

/** The one way from a lockout or a firewall to its store: a circuit breaker, with the upkeep that both need. */
export class StoreLink extends CircuitBreaker {
  readonly audit: AuditLog;
  readonly totals: HourlyTotals;
  readonly pruner: Pruner;
  readonly background: BackgroundTasks;
  closed = false;
  readonly #name: string;
  readonly #catchUps: (() => Promise<unknown>)[] = [() => this.audit.retry()];

  constructor({
    store,
    name,
    now,
    auditRetention,
    storeTimeout,
    waitUntil,
    emitError,
    warnOfOutage,
  }: StoreLinkOptions) {
    const onError = (error: unknown): void => {
      if (emitError(error)) return;
      const cause = JSON.stringify(error instanceof Error ? error.message : String(error));
      warnOfOutage(`The store failed with ${cause}. Listen for "storeError" to hear of each outage.`);
    };
    super(store, { now, onError, onRecover: () => this.#catchUp() }, storeTimeout);
    this.#name = name;
    this.background = new BackgroundTasks(waitUntil);
    this.pruner = new Pruner(this, this.background);
    this.audit = new AuditLog(this, this.background, name, auditRetention);
    this.totals = new HourlyTotals(this, name, waitUntil && this.background);
  }

  /** The full name of a space or a log. */
  space(part: string): string {
    return `${this.#name}:${part}`;
  }

  /** Registers work that an outage put off. It runs when the store is back, and once more on closing. */
  afterOutage(catchUp: () => Promise<unknown>): void {
    this.#catchUps.push(catchUp);
  }

  /** Waits for the work in the background, for a minute at most. */
  async close(): Promise<void> {
    this.closed = true;
    // The store may be back since the last probe, and one that gets through catches up.
    if (this.down) await this.probe();
    else this.#catchUp();
    this.pruner.close();
    // The totals go first too, in case other work never ends.
    this.background.add(this.totals.flush());
    const finished = this.background.finished().then(() => this.totals.flush());
    await this.background.waitAtMost(MINUTE, finished);
    this.stopProbing();
  }

  #catchUp(): void {
    for (const catchUp of this.#catchUps) this.background.add(catchUp());
  }
}

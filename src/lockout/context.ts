import { randomBytes } from 'node:crypto';
import { Emitter } from '../events.js';
import { Deadlines } from '../sync/deadlines.js';
import { StoreLink } from '../sync/store-link.js';
import type { Settings } from './settings.js';
import type { LockoutEvents } from './types.js';

/** What every part of one lockout shares. */
export class Context {
  readonly events = new Emitter<LockoutEvents>();
  readonly link: StoreLink;
  readonly deadlines = new Deadlines();
  /** Begins every id that this lockout makes. */
  readonly instance = randomBytes(6).toString('base64url');
  /** Counts the administrator's changes in this process. What was read before the latest must not be cached. */
  changes = 0;
  #ids = 0;

  constructor(readonly settings: Settings) {
    this.link = new StoreLink({
      ...settings,
      name: `lockout:${settings.namespace}`,
      emitError: (error) => this.events.emit('storeError', { source: 'store', error }),
      warnOfOutage: (message) =>
        this.events.warn(
          'STORE_FAILED',
          `${message} Until it is back, onStoreError "${settings.onStoreError}" applies.`,
        ),
    });
  }

  newId(): string {
    return this.instance + (this.#ids++).toString(36);
  }
}

import type { Emitter } from '../events.js';
import { StoreLink } from '../sync/store-link.js';
import type { Checked } from './options.js';
import type { FirewallEvents } from './types.js';

/** What the parts of one firewall have in common. */
export class Context {
  readonly now: () => number;
  readonly link: StoreLink;
  readonly warn = (code: string, message: string): void => this.events.warn(code, message);

  constructor(
    options: Checked,
    readonly events: Emitter<FirewallEvents>,
  ) {
    this.now = options.now;
    this.link = new StoreLink({
      ...options,
      name: `firewall:${options.namespace}`,
      emitError: (error) => events.emit('storeError', { error }),
      warnOfOutage: (message) =>
        events.warn(
          'FIREWALL_STORE_DOWN',
          `${message} Until it is back, known bans hold and each process counts alone.`,
        ),
    });
  }
}
